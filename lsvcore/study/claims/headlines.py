"""The study's main findings in plain words. Their numbers come from a folder's own tables."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd

from lsvcore.plotting.plots import BP
from lsvcore.study.claims.smiles import (
    FLOOR_ON_EXPECTATION,
    FLOOR_ON_Y,
    price_gap,
    worst_error,
)
from lsvcore.study.claims.verdicts import mean_of, where
from lsvcore.study.experiments import LOCAL_VOL
from lsvcore.study.settings import MARKETS, PRINTED_CONSTANTS, changes_in
from lsvcore.study.summaries import root_n_constant


def _fit(table: pd.DataFrame) -> tuple[str, str]:
    most = table.particles.max()
    errors = BP * where(table, particles=most).groupby(["market", "maturity"]).abs_error.mean()
    return "How well does it fit?", (
        f"With {most:,} particles, one run misses the market's implied volatility by "
        f"{errors.min():.0f} to {errors.max():.0f} bp on average, out to {table.maturity.max():g} "
        "years. A bp is a hundredth of a percentage point."
    )


def _dynamics(table: pd.DataFrame) -> tuple[str, str]:
    largest = table.model[table.model != LOCAL_VOL].iloc[-1]
    flat, steep = (price_gap(table, market, largest, LOCAL_VOL).value for market in MARKETS)
    return "Is it more than local volatility?", (
        f"The two share a smile, yet local volatility's price of an option on realised variance "
        f"is {flat:.0f}% away in the flat market and {steep:.0f}% away in Heston's."
    )


def _particles(table: pd.DataFrame) -> tuple[str, str]:
    ours = " and ".join(f"{root_n_constant(where(table, market=m))[0]:.2f}" for m in MARKETS)
    printed = " and ".join(f"{constant:.2f}" for constant in PRINTED_CONSTANTS.values())
    return "What do more particles buy?", (
        f"With N particles the error is about C/√N, where C = {ours} in the two markets. "
        f"The paper has {printed}."
    )


def _floors(table: pd.DataFrame) -> tuple[str, str]:
    on_y, on_estimate = (
        max(worst_error(table, varied, level).value for level in set(table.level))
        for varied in (FLOOR_ON_Y, FLOOR_ON_EXPECTATION)
    )
    return "Do the two floors matter?", (
        "The method keeps both the variance and its estimate above a floor. At the worst level "
        f"tried, the error is {on_estimate:,.0f} bp for the estimate's floor, and {on_y:,.0f} bp "
        "for the variance's."
    )


def _kernel(table: pd.DataFrame) -> tuple[str, str]:
    young = where(table, maturity=table.maturity.min()).assign(size=lambda rows: rows.error.abs())
    fixed, adaptive = (
        BP * mean_of(young, "size", market="Heston", series=name).value
        for name in ("KernelRidge", "AdaptiveRidge")
    )
    return "Does the kernel's width matter?", (
        f"At {young.maturity.min():g} years in Heston's market, the paper's fixed kernel is off by "
        f"{fixed:.0f} bp on average, and one that adapts to the particles by {adaptive:.0f} bp."
    )


_FINDINGS: dict[str, Callable[[pd.DataFrame], tuple[str, str]]] = {
    "fig1_smile_fit": _fit,
    "fig2_quadratic_variation": _dynamics,
    "fig6_particles": _particles,
    "fig8_truncation": _floors,
    "extra_adaptive_kernel": _kernel,
}


def findings(out: Path) -> Iterator[tuple[str, str, str]]:
    """(notebook, question, answer), for each that ran in `out` at the paper's settings."""
    for notebook, finding in _FINDINGS.items():
        path = out / f"{notebook}.csv"
        if path.exists() and not changes_in(table := pd.read_csv(path)):
            with suppress(LookupError):  # The run left out a point, as the scorecard says.
                yield notebook, *finding(table)
