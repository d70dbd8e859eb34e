"""The settings of BICH. Reading settings imports this, so it imports nothing heavy."""

from dataclasses import dataclass
from datetime import date
from typing import Literal


@dataclass(frozen=True)
class BichOptions:
    history_until: date | Literal["auto"] = "auto"
