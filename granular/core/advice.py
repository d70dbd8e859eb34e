"""Keep a message's advice to what can work on the book that it is about."""

import re
from collections.abc import Iterable
from dataclasses import replace

from granular.core.findings import Finding
from granular.core.periods import Grain

_COARSER = "a coarser grain"
_VERB = "(?:choose|use|try)"
_OWN_VERB = "(?:choose|use|try|set|name|smooth|load|lower|raise|pool)"
_CUTS = (
    # As the last of several cures, or as a mere detail of one.
    rf",? or (?:{_VERB} )?{_COARSER}(?=\.)| at {_COARSER}",
    # As the first of several. The next one inherits the verb, unless it has its own.
    rf"{_VERB} {_COARSER},? or (?={_OWN_VERB} )",
    rf", {_COARSER}(?= or )",
    rf"{_COARSER}(?:,? or|,(?! such as)) ",
)
_BETWEEN_SENTENCES = r"(?<=\.) (?=[A-Z])"


def workable(findings: Iterable[Finding], grain: Grain) -> list[Finding]:
    """No grain is coarser than a year, so there only the other cures are offered."""
    if grain is not Grain.YEAR:
        return list(findings)
    return [replace(each, message=without_coarser_grain(each.message)) for each in findings]


def without_coarser_grain(message: str) -> str:
    sentences = map(_other_cures, re.split(_BETWEEN_SENTENCES, message))
    return " ".join(filter(None, sentences))


def _other_cures(sentence: str) -> str:
    """Empty for a sentence that has no other cure to offer."""
    if _COARSER not in sentence.lower():
        return sentence
    for cut in _CUTS:
        sentence = re.sub(cut, "", sentence, flags=re.IGNORECASE)
    return "" if _COARSER in sentence.lower() else sentence[0].upper() + sentence[1:]
