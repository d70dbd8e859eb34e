"""What RDC's options do to its error on the scoreboard's development books.

python -m benchmarks.rdc_options [--books N]
"""

from argparse import ArgumentParser
from dataclasses import replace

import polars as pl

from benchmarks.scoreboard.sections import show
from benchmarks.scoreboard_books import Case, public, simulated
from granular.adjustments.inflation.index import PriceIndex
from granular.adjustments.inflation.options import Inflation, Prices
from granular.adjustments.tails import TailCurve
from granular.methods.rdc import RDC


def errors(case: Case) -> dict[str, float]:
    """All but the first are with `inflation = auto`."""
    index = PriceIndex.of(case.book, Prices(Inflation.AUTO))
    real, (quantiles, delay_cap) = index.deflate(case.book), RDC().parameters(case.book)
    borrowing = RDC(credibility=50)
    methods = {
        "inflation": RDC(),
        "a third of q0": RDC(quantiles=max(round(quantiles / 3), 1)),
        "twice q0": RDC(quantiles=2 * quantiles),
        "w0 = 1": RDC(delay_cap=1),
        "twice w0, and 1": RDC(delay_cap=2 * delay_cap + 1),
        "credibility": borrowing,
        "exponential tail": RDC(tail=TailCurve.EXPONENTIAL),
        "credibility and tail": replace(borrowing, tail=TailCurve.EXPONENTIAL),
    }
    forecasts = {"as published": RDC().forecast(case.book)}
    forecasts |= {name: index.reinflate(case.book, m.forecast(real)) for name, m in methods.items()}
    return {name: forecast.reserve / case.outcome - 1 for name, forecast in forecasts.items()}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=225)
    seeds = range(parser.parse_args().books)
    for title, cases in ("Simulated", map(simulated, seeds)), ("Public", public()):
        if rows := [errors(case) for case in cases]:
            each = pl.DataFrame(rows).unpivot(variable_name="options", value_name="error")
            means = each.group_by("options", maintain_order=True).agg(
                mean_absolute=pl.col("error").abs().mean(), mean=pl.col("error").mean()
            )
            show(f"{title} books: error in %", means)


if __name__ == "__main__":
    main()
