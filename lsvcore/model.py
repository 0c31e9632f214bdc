"""A calibrated model: its leverage, its smile, and prices under it."""

import html
import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsvcore import diagnostics, pricing, storage
from lsvcore.common import checks, limits
from lsvcore.common.checks import Floats
from lsvcore.engine.time_grid import SAME_TIME
from lsvcore.pricing import Greeks, Price, request, simulation
from lsvcore.pricing.payoffs import Payoff, Vanilla
from lsvcore.pricing.smile import smile_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(storage.Record):
    """dS / S = (r - q) dt + L(t, S) sqrt(Y) dW, up to `maturity`. From `calibrate` or `load`."""

    def __post_init__(self) -> None:
        self._state.setflags(write=False)
        self._fit_check.setflags(write=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Pickling and copying skip `__post_init__`, and give writable arrays."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def times(self) -> Floats:
        """The ends of the time steps, from 0 to `maturity`."""
        return self._leverage.times

    @property
    def maturity(self) -> float:
        return float(self.times[-1])

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def particles(self) -> int:
        return self._state.shape[1]

    @property
    def cloud(self) -> pd.DataFrame:
        """The calibration's particles at maturity: spot, variance (Y), quadratic_variation."""
        x, y, variation = self._state.astype(float)
        spot = self.market.forward(self.maturity) * np.exp(x)
        return pd.DataFrame({"spot": spot, "variance": y, "quadratic_variation": variation})

    @property
    def fit_check(self) -> pd.DataFrame:
        """The particles' implied-vol error at a few maturities, from the 5% to the 95% quantile."""
        return pd.DataFrame(self._fit_check, columns=diagnostics.FIT_COLUMNS, copy=True)

    @property
    def warning(self) -> str:
        """Where `fit_check` shows a miss, and whether the driver has stalled at 0; else empty."""
        misses = diagnostics.describe_misses(self._fit_check)
        stall = diagnostics.describe_stall(self._state, self._leverage)
        return " Also, ".join(filter(None, [misses, stall]))

    def leverage(self, t: ArrayLike, spots: ArrayLike) -> Floats:
        """L(t, S). Times and spots broadcast against each other."""
        times = checks.time_array("t", t)
        request.check_horizon("t", times.max(initial=0), self.maturity)
        _, levels = checks.broadcast(times, "spots", checks.positive_array("spots", spots))
        x = np.log(levels / self.market.forward(times))
        return self._leverage(times, x)

    def leverage_table(
        self, times: ArrayLike | None = None, spots: ArrayLike | None = None
    ) -> pd.DataFrame:
        """L with a row for each time and a column for each spot.

        By default the times are the model's own, and 401 spots span its 0.01% to 99.99% quantiles,
        closest together near today's spot, where the early leverage changes fastest.
        """
        if spots is None:
            reach = np.log(self.market.quantile(self.maturity, [1e-4, 1 - 1e-4]) / self.market.spot)
            width = 0.05 * float(self.market.deviation(np.array(self.maturity)))
            ends = np.arcsinh(np.array([min(reach[0], -width), max(reach[1], width)]) / width)
            spots = self.market.spot * np.exp(width * np.sinh(np.linspace(ends[0], ends[1], 401)))
        rows = checks.time_array("times", self.times if times is None else times).ravel()
        columns = checks.positive_array("spots", spots).ravel()
        return pd.DataFrame(
            self.leverage(rows[:, None], columns),
            index=pd.Index(rows, name="time"),
            columns=pd.Index(columns, name="spot"),
        )

    @overload
    def price(
        self,
        payoff: Payoff,
        paths: int | None = ...,
        seed: int = ...,
        *,
        variance_reduction: bool = ...,
        progress: bool = ...,
    ) -> Price: ...

    @overload
    def price(
        self,
        payoff: Iterable[Payoff],
        paths: int | None = ...,
        seed: int = ...,
        *,
        variance_reduction: bool = ...,
        progress: bool = ...,
    ) -> list[Price]: ...

    def price(
        self,
        payoff: Payoff | Iterable[Payoff],
        paths: int | None = None,
        seed: int = 0,
        *,
        variance_reduction: bool = True,
        progress: bool = True,
    ) -> Price | list[Price]:
        """The present value of a payoff, or a list for several, which share one simulation.

        The paths are fresh, independent of the calibration's whatever the seed, and by default as
        many as its particles. `variance_reduction` uses delta hedges as control variates.
        """
        payoffs = request.checked_payoffs(payoff, self.maturity)
        sampling = self._sampling(paths, seed, variance_reduction, progress)
        prices = pricing.path_prices(self._dynamics, payoffs, sampling)
        return prices[0] if isinstance(payoff, Payoff) else prices

    @overload
    def greeks(
        self,
        payoff: Payoff,
        paths: int | None = ...,
        seed: int = ...,
        *,
        variance_reduction: bool = ...,
        progress: bool = ...,
    ) -> Greeks: ...

    @overload
    def greeks(
        self,
        payoff: Iterable[Payoff],
        paths: int | None = ...,
        seed: int = ...,
        *,
        variance_reduction: bool = ...,
        progress: bool = ...,
    ) -> list[Greeks]: ...

    def greeks(
        self,
        payoff: Payoff | Iterable[Payoff],
        paths: int | None = None,
        seed: int = 0,
        *,
        variance_reduction: bool = True,
        progress: bool = True,
    ) -> Greeks | list[Greeks]:
        """The price, delta and gamma of a payoff, or a list for several. Arguments are as `price`.

        They are derivatives in today's spot. The leverage stays fixed as a function of time and the
        absolute spot, as do Y's start and the contract's strikes and barriers. Forwards, and a
        fixing at time 0, scale with the spot. Paths run from five spots with the same noise.
        """
        payoffs = request.checked_payoffs(payoff, self.maturity)
        sampling = self._sampling(paths, seed, variance_reduction, progress)
        greeks = pricing.path_greeks(self._dynamics, payoffs, sampling)
        return greeks[0] if isinstance(payoff, Payoff) else greeks

    def smile(
        self,
        strikes: ArrayLike,
        maturity: float | None = None,
        paths: int | None = None,
        seed: int | None = None,
        *,
        variance_reduction: bool = True,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Columns strike, market_vol, model_vol, error (model less market) and std_error.

        With none of `paths`, `seed` and an earlier `maturity`, it averages over the calibration's
        particles, as the paper does; they interact, so their std_error is approximate. Otherwise it
        runs fresh paths. With `variance_reduction=False` a price is the paper's plain average of
        call payoffs; by default it comes from the out-of-the-money option and control variates.
        """
        levels = checks.positive_array("strikes", strikes).ravel()
        checks.at_most("the number of strikes", len(levels), limits.PAYOFFS)
        t = self.maturity if maturity is None else checks.positive("maturity", maturity)
        request.check_horizon("maturity", t, self.maturity)
        is_call = (levels >= self.market.forward(t)) | (not variance_reduction)
        options = [
            Vanilla(strike, t, "call" if call else "put")
            for strike, call in zip(levels, is_call, strict=True)
        ]
        if paths is None and seed is None and t > self.maturity - SAME_TIME:
            hedge_dates = {t: np.array([0, t])} if variance_reduction else {}
            batches = simulation.particle_batches(self.market, self.maturity, self._state)
            prices = pricing.average(self.market, options, batches, hedge_dates)
        else:
            prices = self.price(
                options,
                paths,
                0 if seed is None else seed,
                variance_reduction=variance_reduction,
                progress=progress,
            )
        return smile_table(self.market, t, levels, is_call, prices)

    def plot(self) -> "Figure":
        """The cloud with its fitted E[Y | S], the leverage, and the smile against the market's."""
        from lsvcore.plotting.pictures import model_picture
        from lsvcore.plotting.plots import returned

        return returned(model_picture(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file at exactly `path`, atomically. `lsvcore.load` reads it."""
        storage.save(self, path)

    def __repr__(self) -> str:
        return "\n".join(["Model", *(f"  {name:<18} {text}" for name, text in self._summary())])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._summary()
        )
        return f"<table><caption>Calibrated model</caption>{rows}</table>"

    def _summary(self) -> Iterator[tuple[str, str]]:
        yield "market", repr(self.market)
        yield "driver", repr(self.driver)
        yield "estimator", self.estimator
        size = f"{self.particles:,} particles, {self.steps:,} {self.scheme} steps"
        yield "simulation", f"{size} to T = {self.maturity:g}, seed {self.seed}"
        _, _, error, noise = self._fit_check.T
        typical = f"median error {1e4 * np.median(np.abs(error)):.0f} bp"
        good = f"{typical}, against sampling noise of {1e4 * np.median(noise):.0f} bp"
        yield "fit", f"WARNING: {self.warning}" if self.warning else good
        counts = asdict(self.counts)
        steps, absorbed = counts.pop("particle_steps"), counts.pop("absorbed")
        for name, hits in counts.items():
            yield name, f"{hits:,} particle-steps ({hits / steps:.3%})"
        yield "absorbed", f"{absorbed:,} particles"

    @property
    def _dynamics(self) -> simulation.Dynamics:
        return simulation.Dynamics(self.market, self.driver, self._leverage, self.scheme)

    def _sampling(self, paths: int | None, seed: int, hedged: bool, bar: bool) -> request.Sampling:
        size = self.particles if paths is None else paths
        return request.Sampling(size, seed, hedged, bar).checked()


def load(path: str | os.PathLike[str]) -> Model:
    """Read what `Model.save` wrote. On one machine it prices bit for bit as the saved model."""
    return Model(**vars(storage.read(path)))
