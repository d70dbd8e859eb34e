"""Settings for running unattended."""

from pipelines.settings.section import Section


class Gates(Section):
    pass


class Serve(Section):
    pass
