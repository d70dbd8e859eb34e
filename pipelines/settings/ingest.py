"""Settings for reading deliveries."""

from pipelines.settings.section import Section


class Columns(Section):
    """The source column for each field of the input contract."""


class Ingest(Section):
    pass
