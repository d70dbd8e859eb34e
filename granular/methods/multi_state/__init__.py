"""Open claims move between states, one period at a time."""

from granular.methods.multi_state.method import MultiState

__all__ = ["MultiState"]
