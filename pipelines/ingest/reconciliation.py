"""The account of one load, and the refusals that follow from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pipelines.contracts import contract
from pipelines.ingest.checking import OCCURRENCES_DIFFER, Checked
from pipelines.ingest.comparing import Overlap
from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import Delivery, Tally
from pipelines.settings.ingest import Ingest, Mode

_REASONS_SHOWN = 5
_TEXT_SHOWN = 160
# A few equal payments can be chance, even where they are all that a small delivery held.
_TOO_MANY_FOR_CHANCE = 3

_CURES = {
    OCCURRENCES_DIFFER: "If claim numbers are reused, list more columns in `columns.claim_id`.",
    "amount_invalid": "Write amounts like -1234.56, with no thousands separator or currency.",
    "wrong_field_count": "Each line needs the header's fields. Quote values that hold commas.",
    "broken_quotes": "Close each quoted value, and double the quotes inside it.",
    "not_utf8": "Save the file as UTF-8.",
}


@dataclass(frozen=True)
class Load:
    """What became of a file's lines: read = accepted + quarantined + already loaded + set aside."""

    source: str
    delivery: int | None
    """The number of the new delivery, or None if the ledger is as it was."""
    read: Tally
    accepted: Tally = field(default_factory=Tally)
    quarantined: Tally = field(default_factory=Tally)
    already_loaded: Tally = field(default_factory=Tally)
    set_aside: Tally = field(default_factory=Tally)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, new: Delivery, notes: tuple[str, ...]) -> "Load":
        tallies = new.read, new.accepted, new.quarantined, new.already_loaded, new.set_aside
        return cls(new.source, new.number, *tallies, notes)

    def report(self) -> str:
        tallies = {
            "read": self.read,
            "accepted": self.accepted,
            "quarantined": self.quarantined,
            "already loaded": self.already_loaded,
            "set aside (empty)": self.set_aside,
        }
        places = 6 if any(tally.millionths % 10_000 for tally in tallies.values()) else 2
        rows = [
            f"  {name:<18}{tally.lines:>13,}{tally.amount:>28,.{places}f}"
            for name, tally in tallies.items()
        ]
        title = f"{self.source}: {f'delivery {self.delivery}' if self.delivery else 'no change'}"
        notes = [f"  {note}" for note in self.notes]
        return "\n".join([title, f"  {'':<18}{'lines':>13}{'amount':>28}", *rows, *notes])


def _in_words(tally: Tally) -> str:
    return f"{tally.lines:,} line(s) of {tally.amount:,.2f} in all"


def consequences(new: Delivery, found: Overlap, held: Sequence[Delivery]) -> Iterator[str]:
    """What a delivery does to those that were in force."""
    feed = [delivery for delivery in held if delivery.feed == new.feed]
    if feed and new.mode is Mode.SNAPSHOT:
        gone = sum((delivery.stored for delivery in feed), Tally())
        yield f"It replaces what the feed `{new.feed}` held: {_in_words(gone)}."
    if found.corrected.lines:
        yield f"By their payment_id, it corrects {_in_words(found.corrected)}."
    if found.repeated.lines:
        yield (
            f"Warning: {_in_words(found.repeated)} equal loaded ones in claim, date and amount. "
            "Without a payment_id, they count as further payments."
        )
    if feed and (lost := [c for c in feed[-1].segment_columns if c not in new.segment_columns]):
        yield (
            f"Warning: it lacks the column(s) {', '.join(lost)} of delivery {feed[-1].number}. "
            "As segments, they are blank for its claims."
        )


def commonest_faults(checked: Checked, date_formats: dict[str, str]) -> list[str]:
    cures = dict(_CURES)
    for name, pattern in date_formats.items():
        first, last = contract("payment_lines").bounds[name]
        cures[f"{name}_invalid"] = (
            f"Dates were read as {pattern}, from {first.year} to {last.year}. "
            f"`ingest.date_formats.{name}` sets another pattern."
        )
    notes = []
    for reason, count in checked.reasons.most_common(_REASONS_SHOWN):
        line, text = checked.examples[reason]
        notes.append(f"{reason}: {count:,} line(s), such as line {line}: {text[:_TEXT_SHOWN]!r}")
        notes += [f"  {cures[reason]}"] if reason in cures else []
    return notes


def refuse_bad_lines(checked: Checked, date_formats: dict[str, str], settings: Ingest) -> None:
    lines = checked.good.lines + checked.bad.lines
    if not lines or (share := checked.bad.lines / lines) <= settings.max_bad_share:
        return
    raise Unreadable(
        "\n  ".join(
            [
                f"{checked.bad.lines:,} of its {lines:,} lines are bad ({share:.1%}). Mend them, "
                f"or raise `ingest.max_bad_share` from {settings.max_bad_share:g} to quarantine "
                "them and load the rest.",
                *commonest_faults(checked, date_formats),
            ]
        )
    )


def refuse_repeats(overlap: Overlap, held: Ledger, settings: Ingest) -> None:
    """A file that grows every night repeats all of an earlier one, however much is new in it."""
    shares = [overlap.repeated.lines / max(overlap.payments, 1)]
    for earlier in held.deliveries:
        if (repeated := overlap.repeated_from[earlier.number]) >= _TOO_MANY_FOR_CHANCE:
            shares.append(repeated / earlier.stored.lines)
    if max(shares) <= settings.max_repeated_share:
        return
    number = overlap.repeated_from.most_common(1)[0][0]
    earlier = next(delivery for delivery in held.deliveries if delivery.number == number)
    raise Unreadable(
        f"{overlap.repeated.lines:,} of its {overlap.payments:,} payments repeat loaded ones, "
        f"mostly of delivery {number} ({earlier.source}), and would be counted twice. If it "
        f"replaces all of the feed `{earlier.feed}`, set `ingest.mode = snapshot` and that "
        "`ingest.feed`. If deliveries overlap, send only new lines, or give them all a "
        "`payment_id`. If these really are further payments, set `ingest.max_repeated_share = 1`."
    )
