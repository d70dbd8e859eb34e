"""Words as people write them: the label of a total row, and advice for a mistyped name."""

from collections.abc import Iterable
from difflib import get_close_matches

TOTAL_WORD = r"(?:(?:grand|sub)[- ]?)?(?:totals?|sum|summe|gesamt(?:summe)?|totaal|totale)"


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest of `choices`, or else all of them."""
    names = list(choices)
    if nearest := get_close_matches(wrong, names, n=1):
        return f"Did you mean `{nearest[0]}`?"
    return f"Choose from: {', '.join(names)}."
