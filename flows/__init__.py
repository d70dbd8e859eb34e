"""Entry points: the command line and the Prefect flows."""

import os

# Prefect calls home unless these are set before it is imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
