"""The checks that a run must pass to be published."""
