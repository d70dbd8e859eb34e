"""Load a random extract of the known book, answer its stops as told, and judge what comes out."""

import random
import re
from collections import Counter
from dataclasses import dataclass
from datetime import date
from enum import Enum

import numpy as np

from granular.claims.lines import build_histories
from pipelines.ledger import Ledger
from pipelines.platform.errors import DataRefused
from tests.pipelines.deliveries import Desk, first_advice
from tests.pipelines.ingest.generator.book import AS_OF, Figures, make_book, true_figures
from tests.pipelines.ingest.generator.extracts import Extract
from tests.pipelines.ingest.generator.faults import FAULTS

BOOK = make_book()
MOST_STOPS = 4


class Outcome(Enum):
    TRUE = "true figures"
    STOP = "a stop that names the cause, and then true figures"
    FALSE_ALARM = "a stop without a fault"
    ASTRAY = "a stop that names another cause, or leads to other figures"
    WRONG = "a wrong number without a stop"


@dataclass(frozen=True)
class Trial:
    fault: str | None
    outcome: Outcome
    account: str


def trial(folder, seed, fault=None):
    spoil, cause, choices = FAULTS[fault] if fault else (lambda *_: None, None, {})
    extract, desk = Extract(BOOK, random.Random(seed), **choices), Desk(folder)
    files = extract.files()
    truth = true_figures([*BOOK, *(spoil(extract, files) or ())])
    stops, answers = [], {}
    for file in files:
        # Its user keeps one settings file for each feed and table.
        kept = answers.setdefault((*file.settings, "report_date" in file.rows[0]), [])
        stops += _load(desk, extract, file, kept)
    is_true = _figures(desk) == truth
    if not stops:
        outcome = Outcome.TRUE if is_true else Outcome.WRONG
    elif not fault:
        outcome = Outcome.FALSE_ALARM
    else:
        is_named = any(re.search(cause, stop) for stop in stops)
        outcome = Outcome.STOP if is_named and is_true else Outcome.ASTRAY
    choices = extract.choices | {"language": extract.language.heading("claim_id")}
    return Trial(fault, outcome, "\n".join([f"{seed} {choices} {extract.bystanders}", *stops]))


def _load(desk, extract, file, answers):
    """The stops on the way. The source mends the file if it can, or else the advice is taken."""
    stops = []
    while len(stops) < MOST_STOPS:
        try:
            desk.load(extract.content(file), *extract.settings(file), *answers)
            break
        except DataRefused as refusal:
            stops.append(str(refusal))
        advice = first_advice(stops[-1])
        if file.mended:
            file = file.mended
        elif not advice or "leading zeros" in stops[-1]:
            break
        else:
            answers += advice
    return stops


def _figures(desk):
    try:
        ledger = Ledger.open(desk.warehouse)
    except DataRefused:
        return None
    segments = build_histories(ledger.read(0, 1, ledger.segment_columns(None)), AS_OF).histories
    paid = Counter()
    for segment, claims in segments.items():
        payments = claims.payments
        origins = np.repeat(claims.occurred, np.diff(payments.offsets))
        for origin, day, amount in zip(origins, payments.period, payments.amount, strict=True):
            paid[segment, _year(origin), _year(day)] += round(100 * amount)
    return Figures(
        {cell: cents for cell, cents in paid.items() if cents},
        sum(map(len, segments.values())),
        sum(int(claims.is_open.sum()) for claims in segments.values()),
        ledger.latest_event(date.today()).year,
    )


def _year(day):
    return np.datetime64(int(day), "D").item().year
