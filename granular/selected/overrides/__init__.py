"""An actuary's judgement, which changes the blend and then ages."""

from granular.selected.overrides.applying import overridden
from granular.selected.overrides.override import Override

__all__ = ["Override", "overridden"]
