"""RDC's q0 and w0 compared over a grid, on the run's own draws."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import polars as pl

from granular.bich.comparison import compare
from granular.bich.options import BichOptions
from granular.core.arrays import Floats
from granular.core.findings import Finding, info
from granular.methods.rdc import RDC


def grid(own: RDC, options: BichOptions, periods: int) -> tuple[RDC, ...]:
    """The settings to try besides the run's `own`, which must be numbers."""
    quantiles = options.calibrate_quantiles or (int(own.quantiles),)
    caps = [min(cap, periods) for cap in options.calibrate_delay_caps or (int(own.delay_cap),)]
    pairs = set(product(quantiles, caps)) - {(own.quantiles, own.delay_cap)}
    return tuple(replace(own, quantiles=q0, delay_cap=w0) for q0, w0 in sorted(pairs))


def calibrate(settings: Sequence[RDC], errors: Sequence[Floats]) -> tuple[pl.DataFrame, Finding]:
    """Rows of `calibration` from each setting's total errors. The first is the run's own."""
    names = [f"{method.quantiles}/{method.delay_cap}" for method in settings]
    by_name = dict(zip(names, errors, strict=True))
    labels = {
        "method": names,
        "quantiles": [method.quantiles for method in settings],
        "delay_cap": [method.delay_cap for method in settings],
        "in_use": [name == names[0] for name in names],
    }
    rows = compare(by_name, by_name).join(pl.DataFrame(labels), "method", maintain_order="left")
    best, own = rows.row(0, named=True), rows.row(by_predicate=pl.col("in_use"), named=True)
    message = f"None of {len(names) - 1} other setting(s) clearly lowers RDC's root MSEP."
    if own["significant"]:
        message = (
            f"rdc.quantiles = {best['quantiles']} and rdc.delay_cap = {best['delay_cap']} would "
            f"lower RDC's root MSEP by {own['excess'] / own['rmsep']:.1%}."
        )
    finding = info("bich_calibration", message, own["excess"])
    return rows.drop("method", "beaten_by"), replace(finding, method=RDC.name)
