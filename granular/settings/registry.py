"""Reserving methods by name. Each is imported when it is first asked for."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from granular.methods.method import Method

METHODS = {
    "chain_ladder": "chain_ladder:ChainLadder",
    "schnieper": "schnieper:Schnieper",
    "rdc": "rdc:RDC",
    "multi_state": "multi_state:MultiState",
    "ppcf": "ppcf:PPCF",
    "smooth_factors": "smooth_factors:SmoothFactors",
    "survival_density": "survival_density:SurvivalDensity",
    "continuous_ll": "continuous:ContinuousLL",
    "continuous_mbc": "continuous:ContinuousMBC",
    "sieve": "sieve:Sieve",
    "gam": "gam:GAM",
    "kernel_regression": "kernel_regression:KernelRegression",
    "double_chain_ladder": "double_chain_ladder:DoubleChainLadder",
    "continuous_dcl": "continuous_dcl:ContinuousDCL",
    "bornhuetter_ferguson": "bornhuetter_ferguson:BornhuetterFerguson",
    "cape_cod": "cape_cod:CapeCod",
    "selected": "selected:Selected",
}


def method_class(name: str) -> type[Method]:
    return resolve_name(f"{__name__}.{METHODS[name]}")
