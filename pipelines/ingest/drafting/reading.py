"""How the deliveries with one header can be read, and what is open about that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pipelines.ingest.drafting.guesses import Guesses
from pipelines.ingest.drafting.profile import Profile
from pipelines.ingest.drafting.questions import Question
from pipelines.ingest.parsing.dates import order_of
from pipelines.ingest.parsing.formats import Formats
from pipelines.ingest.parsing.mapping import ColumnMap, Suggestion, suggest
from pipelines.ingest.parsing.unmapped import refuse_unmapped
from pipelines.ingest.sources.source import Source, Unreadable
from pipelines.settings import Settings
from pipelines.settings.formats import DecimalMark

Setting = str | list[str]


@dataclass
class Reading:
    sources: Sequence[Source]
    profile: Profile
    mapping: Suggestion
    guessed: dict[str, Setting]
    questions: list[Question]
    forms: dict[str, str] = field(default_factory=dict)
    """Of each date and amount."""
    formats: dict[str, str] = field(default_factory=dict)
    """The settings that those come to, which a later and smaller delivery may not show."""

    @classmethod
    def of(cls, sources: Sequence[Source], settings: Settings) -> Reading:
        profile = Profile.of(sources)
        found = Guesses.of(profile, settings.columns).found
        guessed = {name: as_setting(columns) for name, columns in found.items()}
        settings = with_columns(settings, guessed)
        mapping = suggest(profile.header, settings.columns, settings.ingest)
        asked = [Question.of(text, key, profile) for key, text in mapping.questions.items()]
        reading = cls(sources, profile, mapping, guessed, asked)
        if not asked:
            reading._ask_about_values(settings)
        # Apart, so that a question on dates hides none on amounts.
        for kind in ("date", "number"):
            reading._settle(kind, settings)
        return reading

    @property
    def spare(self) -> list[str]:
        used = {name for names in self.mapping.fields.values() for name in names}
        return [name for name in self.profile.header if name not in used]

    def _ask_about_values(self, settings: Settings) -> None:
        """A shape or a column that the draft named would silence these."""
        try:
            mapped = ColumnMap.of(self.sources[0], settings.columns, settings.ingest)
            refuse_unmapped(self.sources[0], mapped, settings.columns, settings.ingest)
        except Unreadable as ambiguity:
            self.questions.append(Question.of(str(ambiguity), None, self.profile))

    def _settle(self, kind: str, settings: Settings) -> None:
        source, layout, mapped = self.sources[0], self.mapping.layout, self.mapping.fields
        fields = {name: mapped[name] for name in layout.names_of(kind) if name in mapped}
        try:
            formats = Formats.settle(source, fields, layout, settings.ingest)
            rows = formats.records(source.head()).rows
            typed = formats.typed(rows.select(map(formats.written, fields)))
            formats.refuse_ambiguous(typed.evidence)
        except Unreadable as question:
            self.questions.append(Question.of(str(question)))
            return
        self.forms |= formats.record()
        for name in fields:
            unread = typed.written[name].filter(typed.values[name].is_null()).drop_nulls()
            if len(unread) > settings.ingest.max_bad_share * rows.height:
                first = unread.cast(str)[0]
                self.questions.append(Question(f"`{first}` is unreadable. {formats.advice(name)}"))
        orders = {order_of(formats.patterns[name]) for name in fields if name in formats.patterns}
        marks = {formats.marks[name] for name in fields if name in formats.marks}
        for key, told in (("date_order", orders), ("decimal_mark", marks)):
            if len(choices := {str(each) for each in told} - {DecimalMark.AUTO}) == 1:
                self.formats[key] = choices.pop()


def as_setting(columns: Sequence[str]) -> Setting:
    return list(columns) if len(columns) > 1 else "".join(columns)


def with_columns(settings: Settings, columns: Mapping[str, Setting]) -> Settings:
    return settings.model_copy(update={"columns": settings.columns.model_copy(update=columns)})
