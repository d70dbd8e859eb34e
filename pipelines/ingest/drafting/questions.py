"""What a draft leaves to the user, with the answers that come into question."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field

from pipelines.ingest.drafting.profile import Profile

MOST_CHOICES = 12

_ASSIGNMENT = re.compile(r"`([a-z_]+(?:\.\w+)*) = ([^`]+)`")
_ALTERNATIVES = re.compile(r"`([a-z_]+(?:\.\w+)+)` to (?:\w+, )*\w+ or \w+")
_MONEY = ("amount", "paid_to_date", "incurred", "case_reserve", "reserve_change")


@dataclass(frozen=True)
class Question:
    text: str
    setting: str | None = None
    """The one that is missing, where that is known."""
    choices: dict[str, str] = field(default_factory=dict)
    """Each as `key=value`, with some values of the column that it names."""

    @classmethod
    def of(cls, text: str, setting: str | None = None, profile: Profile | None = None) -> Question:
        """With the settings that the text offers, and for a field the columns of its kind."""
        offered = [(key, value) for key, value in _ASSIGNMENT.findall(text) if "..." not in value]
        for found in _ALTERNATIVES.finditer(text):
            words = re.findall(r"\w+", found[0].rpartition("` to ")[2])
            offered += [(found[1], word) for word in words if word != "or"]
        choices = {f"{key}={value}": "" for key, value in offered}
        keys = (
            re.findall(r"`(columns\.\w+)`", text)
            if setting in (None, "ingest.shape")
            else [setting]
        )
        for key in keys if profile else ():
            assert profile is not None and key is not None
            for name in _of_its_kind(key.removeprefix("columns."), profile)[:MOST_CHOICES]:
                choices[f"{key}={json.dumps(name, ensure_ascii=False)}"] = profile.examples(name)
        return cls(text, setting, choices)

    def is_about(self, setting: str) -> bool:
        return setting == self.setting or any(c.startswith(f"{setting}=") for c in self.choices)


def _of_its_kind(name: str, profile: Profile) -> list[str]:
    if name.endswith("_date"):
        return list(profile.days)
    if name in _MONEY:
        return list(profile.numbers)
    return [column for column in profile.header if column not in profile.days]
