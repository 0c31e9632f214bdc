"""The claims about whole curves: Figures 1 to 4 and 8."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from lsvcore.plotting.plots import BP
from lsvcore.study.claims.thresholds import SMILE_MATCH, SWEEP, VISIBLE_GAP
from lsvcore.study.claims.verdicts import Claim, Measured, bound, mean_of, verdict, where
from lsvcore.study.experiments import LOCAL_AVERAGE, LOCAL_VOL, RIDGE
from lsvcore.study.settings import ANY_READING, BASELINE, DRIVER, MARKETS, changes_in

LINE_WIDTH = 25  # bp: about the width of a plotted smile. No verdict uses it.
FLOOR_ON_Y, FLOOR_ON_EXPECTATION, BOTH_FLOORS = "ε_CIR", "ε", "both"
CONTROL_VARIATES = "puts and control variates"
HALF_BANDWIDTH = "half the bandwidth"


def figure_1() -> Iterator[Claim]:
    def panel(table: pd.DataFrame, column: str, **values: object) -> Measured:
        return mean_of(table, column, particles=1e5, **values).times(BP)

    def worst_panel(table: pd.DataFrame, column: str, particles: int = 1000) -> Measured:
        panels = where(table, particles=particles).groupby(["market", "maturity"])
        return max(mean_of(rows, column) for _, rows in panels).times(BP)

    def gain(table: pd.DataFrame, column: str) -> Measured:
        return worst_panel(table, column, 100_000).over(worst_panel(table, column))

    def claim(text: str, paper: str, quantity: str, measure: partial[Measured]) -> Claim:
        return Claim(
            *("fig1_smile_fit", "5, Fig. 1", text, paper, quantity),
            measure=partial(measure, column="call_abs_error"),
            variants={CONTROL_VARIATES: partial(measure, column="abs_error")},
            cause="Sampling noise in the plain average of calls, most of it at the lowest strikes. "
            "The same particles fit once they are averaged with less noise, which is not the "
            "paper's formula. Runs whose plain average has no implied vol are left out.",
        )

    quantity = "mean absolute error in the worst panel, bp"
    few = claim(
        "1,000 particles already fit the smile", "a small error", quantity, partial(worst_panel)
    )
    yield few._replace(high=SMILE_MATCH * np.sqrt(100_000 / 1000))
    quantity = "error at N = 10⁵ over that at 10³"
    yield claim("More particles fit better", "it diminishes", quantity, partial(gain))._replace(
        high=1 - SWEEP
    )
    for market, maturity in [("Black-Scholes", 1), ("Heston", 1), ("Heston", 4), ("Heston", 10)]:
        yield claim(
            f"100,000 particles match the smile: {market}, T = {maturity}",
            "almost indistinguishable",
            "mean absolute error, bp",
            partial(panel, market=market, maturity=maturity),
        )._replace(high=SMILE_MATCH)


def _at_the_money(table: pd.DataFrame, market: str) -> pd.DataFrame:
    """The rows at the strike nearest the mean variation."""
    if "particles" in table:  # Figure 4 adds a row with more particles than the paper's.
        table = table[table.particles == table.particles.min()]
    local = where(table, market=market, model=LOCAL_VOL)
    strike = local.strike[(local.strike - local.price.max()).abs().idxmin()]
    return where(table, market=market, strike=strike)


def price_gap(table: pd.DataFrame, market: str, first: str, second: str) -> Measured:
    """The gap between two models' at-the-money prices, as a percentage of the first's."""
    rows = _at_the_money(table, market)
    ratio = mean_of(rows, "price", model=second).over(mean_of(rows, "price", model=first))
    return Measured(abs(1 - ratio.value), ratio.error).times(100)


def _widest_price_gap(table: pd.DataFrame, market: str, first: str, second: str) -> Measured:
    """The widest gap between two models' prices, as a percentage of the mean variation."""
    mean = where(table, market=market, model=LOCAL_VOL).price.max()
    gaps = [
        mean_of(rows, "price", model=first).less(mean_of(rows, "price", model=second))
        for _, rows in where(table, market=market).groupby("strike")
    ]
    return max(Measured(abs(gap.value), gap.error) for gap in gaps).times(100 / mean)


def _visible_gap(table: pd.DataFrame, market: str, yardstick: str, other: str) -> Measured:
    """The gap at the money, in standard deviations of one run's gap.

    The other model counts as no noisier than `yardstick`, so that noise cannot make it agree.
    """
    rows = _at_the_money(table, market)
    gap = mean_of(rows, "price", model=other).less(mean_of(rows, "price", model=yardstick))
    if np.isinf(gap.value):
        return Measured(np.inf)
    one, two = (where(rows, model=name).iloc[0] for name in (yardstick, other))
    noise = np.hypot(one.price_sd, min(one.price_sd, two.price_sd))
    uncertainty = noise / np.sqrt(2 * max(one.repetitions - 1, 1))
    return Measured(abs(gap.value), gap.error).over(Measured(noise, uncertainty))


def _variation_pairs(notebook: str) -> Iterator[tuple[str, str, str, str, bool]]:
    """(claim, market, first model, second model, whether they should agree) in Figure 2 or 4."""
    many, fewer = "LSV, N = 100,000", "LSV, N = 10,000"
    pairs = {
        "fig2_quadratic_variation": [
            ("Options on quadratic variation differ from local vol's", many, LOCAL_VOL, False),
            ("Their prices settle from N = 10⁴ to 10⁵", many, fewer, True),
        ],
        "fig4_ghl_quadratic_variation": [
            ("Both estimators price quadratic variation alike", LOCAL_AVERAGE, RIDGE, True),
            ("The local average, too, differs from local vol", LOCAL_AVERAGE, LOCAL_VOL, False),
        ],
    }
    for market in MARKETS:
        for text, first, second, agree in pairs[notebook]:
            yield f"{text}: {market}", market, first, second, agree


def figures_2_and_4() -> Iterator[Claim]:
    for notebook in ("fig2_quadratic_variation", "fig4_ghl_quadratic_variation"):
        for text, market, first, second, agree in _variation_pairs(notebook):
            claim = Claim(
                *(notebook, f"5, Fig. {notebook[3]}", text, "they agree" if agree else "different"),
                quantity="gap in price at the money, in standard deviations of one run's gap",
                measure=bound(_visible_gap, market, first, second),
                uses_kernel=(first, second) != (LOCAL_AVERAGE, LOCAL_VOL),
            )
            if second == RIDGE:
                claim = claim._replace(
                    cause="Beyond the 1,000 particles kernel ridge falls to its floor, and fresh "
                    "paths that get there run away. More particles end it, and so do flat tails, "
                    "which (4.4) does not have."
                )
            yield claim._replace(high=VISIBLE_GAP) if agree else claim._replace(low=VISIBLE_GAP)


def other_rules(notebook: str, table: pd.DataFrame) -> pd.DataFrame:
    """Figure 2's or 4's verdicts on our own reading, if a gap counted from 5% of something."""
    if "reading" in table:
        table = table[table.reading.isin([BASELINE, ANY_READING])]
        table = table[table.particles == table.particles.min()]
    rules = {
        "5% of the price, at the money": price_gap,
        "5% of the mean variation, at the widest gap": _widest_price_gap,
    }
    rows: dict[str, dict[str, str]] = {}
    for text, market, first, second, agree in _variation_pairs(notebook):
        with suppress(LookupError):  # `judge` says which point is missing.
            gaps = {name: rule(table, market, first, second) for name, rule in rules.items()}
            limits = (-np.inf, 5) if agree else (5, np.inf)
            rows[text] = {name: f"{gap}%: {verdict(gap, *limits)}" for name, gap in gaps.items()}
    return pd.DataFrame({} if changes_in(table) else rows).T


def figure_3() -> Iterator[Claim]:
    def gap(table: pd.DataFrame, market: str, other: str) -> Measured:
        rows, column = where(table, market=market, method=RIDGE), f"less {other}"
        if column not in rows:  # The notebook did not pair the runs.
            second = where(table, market=market, method=other)
            errors = np.hypot(rows.error_se, second.error_se.to_numpy())
            rows = rows.assign(
                **{column: rows.error - second.error.to_numpy(), f"{column}_se": errors}
            )
        return mean_of(rows.assign(**{column: rows[column].abs()}), column).times(BP)

    for market in MARKETS:
        for other in (LOCAL_AVERAGE, LOCAL_VOL):
            yield Claim(
                "fig3_ghl_smile",
                "5, Fig. 3",
                claim=f"Kernel ridge has the smile of {other}: {market}",
                paper="great agreement",
                quantity="mean gap between the mean smiles, bp",
                measure=bound(gap, market, other),
                high=SMILE_MATCH,
                variants={HALF_BANDWIDTH: bound(gap, market, HALF_BANDWIDTH)}
                if other == LOCAL_AVERAGE
                else {},
                cause="With 1,000 particles kernel ridge divides by a noisy estimate, which lifts "
                "its wings, and the local average has a bias that depends on its bandwidth. Ten "
                "times the particles close the gaps.",
            )


def worst_error(
    table: pd.DataFrame, varied: str, level: float, reading: str = BASELINE
) -> Measured:
    """Figure 8's largest mean error, in bp, over strikes and both markets."""
    rows = where(table, varied=varied, level=level, reading=reading)
    worst = rows.loc[rows.error.abs().idxmax()]
    return Measured(abs(worst.error), worst.error_se).times(BP)


def harm(table: pd.DataFrame, varied: str, size: str) -> Measured:
    """What a "small" or "large" floor adds to the mean error, in bp, where it is surest to harm."""
    column = "reduced_error" if "reduced_error" in table else "error"
    table = table.assign(size=table[column].abs(), size_se=table[f"{column}_se"])
    rows = where(table, varied=varied)
    rows = rows[rows.level < DRIVER.floor if size == "small" else rows.level > DRIVER.floor]
    if rows.empty:
        raise LookupError(f"no {size} level of {varied}")
    added = [
        mean_of(case, "size")
        .less(mean_of(table, "size", market=market, level=DRIVER.floor))
        .times(BP)
        for (market, _), case in rows.groupby(["market", "level"])
    ]
    return max(added, key=lambda each: (each.value - SMILE_MATCH) / each.error)


def figure_8() -> Iterator[Claim]:
    head = ("fig8_truncation", "5.1, Fig. 8")
    local_vol = (
        "A high floor makes Y nearly constant. The model is then close to local volatility, which "
        "fits any smile: what it loses is the spread of realised variance."
    )
    for varied in (FLOOR_ON_Y, FLOOR_ON_EXPECTATION):
        for size in ("small", "large"):
            claim = Claim(
                *head,
                claim=f"{varied} too {size}: the fit can fail",
                paper="may not match",
                quantity="added to the mean error, at the level and market surest to suffer, bp",
                measure=bound(harm, varied, size),
                low=SMILE_MATCH,
            )
            raises_y = size == "large" and varied != FLOOR_ON_EXPECTATION
            yield claim._replace(cause=local_vol) if raises_y else claim
    yield Claim(
        *head,
        claim="The floor ε matters less than ε_CIR",
        paper="less critical",
        quantity="error added by a small ε_CIR less that added by a small ε, bp",
        measure=lambda t: harm(t, FLOOR_ON_Y, "small").less(harm(t, FLOOR_ON_EXPECTATION, "small")),
        low=0,
        cause="In the tails the kernel estimate dips to zero although Y cannot, and only ε stops "
        "the leverage from exploding there. The local average, which does not dip, needs no ε.",
    )
