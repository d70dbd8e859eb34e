"""Draft a settings file from deliveries: what they show, and questions for what they do not."""

from pipelines.ingest.drafting.draft import SettingsDraft, draft_settings
from pipelines.ingest.drafting.questions import Question

__all__ = ["Question", "SettingsDraft", "draft_settings"]
