"""Settings: flags beat GRANULAR_* variables, which beat the user's file, which beats conf/."""

from pipelines.settings.layers import load_settings, recorded_settings
from pipelines.settings.model import Settings

__all__ = ["Settings", "load_settings", "recorded_settings"]
