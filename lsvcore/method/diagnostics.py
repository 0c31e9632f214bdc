"""What a calibration reports about itself: every floor and clip, and where it missed the smile."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from lsvcore.common import black
from lsvcore.common.checks import Floats, Mask
from lsvcore.drivers import CIR, Diffusion, Driver
from lsvcore.drivers.cir import DefaultFloor
from lsvcore.drivers.custom import Noise
from lsvcore.engine import time_grid
from lsvcore.engine.leverage import LeverageTable, count_guarded
from lsvcore.engine.particles import Particles
from lsvcore.engine.step import count_absorbed
from lsvcore.engine.vector_math import Singles
from lsvcore.markets.base import Market
from lsvcore.method.particle_noise import HalfGaps, against_spot
from lsvcore.method.schedule import Step

FIT_COLUMNS = ["maturity", "strike", "error", "std_error"]

LEVELS = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
# A miss is an error beyond both a tolerance and a number of its standard errors.
_WARNED, _DOUBTED = (10e-4, 4.0), (10e-4, 3.5)
_LEAST_PAYING = 20  # With fewer particles in the money a standard error means little.
_LEAST_GAPS = 5  # Fewer steps do not show the lattice's noise, and its upper bound is stated.
_MOST_DATES = 12
_NIL = 1e-3  # Of the mean of Y.
_MOST_STALLED, _MOST_STRAIN = 0.5, 3.0  # Past both, fresh paths miss by tens of basis points.
_RULED_OUT = 15e-4
_SAMPLE = 2**14
_HARMLESS_LIFT = 0.005  # Of the mean of Y. The leverage then moves by up to about 1%.
_ADVICE = (
    "Use the default estimator and steps; if the miss stays, this driver cannot reach this market: "
    "lower its vol of vol (mixing, eta or nu) or |rho|."
)


class CalibrationWarning(UserWarning):
    """The calibrated model may lack the market's smile, or a default floor has changed it."""


@dataclass(frozen=True)
class Counts:
    """How often a guard acted, out of `particle_steps`. `absorbed` is out of the particles.

    variance_floor: Y was raised to the driver's floor.
    expectation_floor: the estimate of E[Y | S] at a particle was raised to its floor.
    local_vol_guard: a particle was where the market extrapolates or bounds its local vol.
    off_grid: a particle was past the last node, 21 standard deviations out, and took its leverage.
    absorbed: the arithmetic step took a particle to zero, where it stayed.
    steep_leverage: L changed so much within a step that its second-order terms were damped.
    """

    particle_steps: int
    variance_floor: int
    expectation_floor: int
    local_vol_guard: int
    off_grid: int
    absorbed: int
    steep_leverage: int = 0


class Monitor:
    """Follows a calibration step by step, for its `Counts` and its check of the fit."""

    def __init__(self, market: Market, times: Floats, dates: Floats) -> None:
        self._market, self._times = market, times
        self._checked = steps_to_check(times, dates, market.knots)
        self._snapshots: list[tuple[Step, Floats]] = []
        self._scales: list[float] = []
        self._halves: list[Singles] = []
        self._floored = self._guarded = 0.0

    def count_guards(self, step: Step, cloud: Particles, expectation: Floats, floor: float) -> None:
        floored, guarded = count_guarded(cloud.weight, expectation, floor, step.guarded)
        self._floored += floored
        self._guarded += guarded

    def watch_fit(self, step: Step, moved: Particles) -> None:
        if len(moved.parts) == 2:
            self._scales.append(step.next_scale)
            self._halves.append(moved.parts[:, 0].astype(np.float32))
        if step.number in self._checked:
            self._snapshots.append((step, moved.weight.copy()))

    def counts(self, final: Particles) -> Counts:
        variance_floor, off_grid, steep_leverage = final.counts
        return Counts(
            particle_steps=final.state.shape[1] * (len(self._times) - 1),
            variance_floor=variance_floor,
            expectation_floor=int(np.ceil(self._floored)),
            local_vol_guard=int(np.ceil(self._guarded)),
            off_grid=off_grid,
            absorbed=count_absorbed(final.state[0]),
            steep_leverage=steep_leverage,
        )

    @functools.cached_property
    def half_gaps(self) -> HalfGaps | None:
        """Once the last step is taken. None if the particles are independent."""
        if len(self._halves) < _LEAST_GAPS:
            return None
        variances = self._market.deviation(self._times[1:]) ** 2
        return HalfGaps.of(np.array(self._scales), variances, np.array(self._halves))

    def fit_check(self) -> Floats:
        return check_fit(self._market, self._snapshots, self.half_gaps)


def steps_to_check(times: Floats, dates: Floats, expiries: Sequence[float] = ()) -> set[int]:
    """The steps that end nearest each quarter of the horizon, each expiry, and some `dates`."""
    some = np.sort(dates)[:: len(dates) // _MOST_DATES + 1]
    wanted = np.concatenate([some, expiries, times[-1] * np.array([0.25, 0.5, 0.75, 1.0])])
    return set(time_grid.nearest(times[1:], wanted).tolist())


def check_fit(
    market: Market, snapshots: list[tuple[Step, Floats]], gaps: HalfGaps | None = None
) -> Floats:
    """Rows of FIT_COLUMNS, from the particles' weights on the grid after a few steps.

    The strikes are the nodes nearest the cloud's 5% to 95% quantiles.
    """
    strikes = [
        step.next_spots[np.unique(np.searchsorted(np.cumsum(weight), LEVELS * weight.sum()))]
        for step, weight in snapshots
    ]
    counts, k = list(map(len, strikes)), np.log(np.concatenate(strikes))
    t, ends = np.repeat([step.end for step, _ in snapshots], counts), np.cumsum(counts)
    parts = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
    target = np.concatenate([market._otm_price(t[part][0], k[part]) for part in parts])
    # A cloud far too wide has quantiles at which the market's price is nil.
    theirs = black.implied_deviation(k, np.maximum(target, 1e-14))
    price, noise = np.empty((2, len(k)))
    for (step, weight), levels, part in zip(snapshots, strikes, parts, strict=True):
        spots, size = step.next_spots, weight.sum()
        payoffs = np.maximum(np.where(levels < 1, -1, 1)[:, None] * (spots - levels[:, None]), 0)
        plain, mean = payoffs @ weight / size, spots @ weight / size
        if gaps and step.number + 1 >= _LEAST_GAPS:
            slopes, errors = gaps.until(step.number + 1).control(k[part], theirs[part])
        else:  # Independent particles.
            pieces = np.vstack([payoffs - plain[:, None], spots - mean]) * np.sqrt(weight) / size
            deviation = float(market.deviation(np.array(step.end)))
            slopes, errors = against_spot(pieces[:-1], pieces[-1], k[part], deviation)
        price[part] = plain - slopes * (mean - 1)
        noise[part] = np.where((payoffs > 0) @ weight < _LEAST_PAYING, np.inf, errors)
    ours = black.implied_deviation(k, np.maximum(price, 1e-14))
    error = np.nan_to_num(ours - theirs, nan=np.inf) / np.sqrt(t)
    # A small sample that lacks the tail understates its price and its own noise alike.
    noise *= np.maximum(target / np.maximum(price, 1e-300), 1)
    vega = black.vega(k, (np.fmax(ours, 0) + theirs) / 2) * np.sqrt(t)
    return np.column_stack(
        [t, np.exp(k) * market.forward(t), error, noise / np.maximum(vega, 1e-300)]
    )


def euler_lift(driver: Driver, counts: Counts, times: Floats) -> float:
    """By what share a floor raised the particles' mean Y."""
    if not isinstance(driver, CIR):
        return 0.0
    share, dt = counts.variance_floor / counts.particle_steps, np.diff(times)
    # A walk held above a level is lifted, at each touch, by its step's deviation over root 2.
    noise = driver.vol_of_vol_over(times[:-1], dt) * np.sqrt(driver.floor * dt / 2)
    drift = driver.kappa * max(driver.floor - driver.theta, 0) * dt
    memory = exprel(-driver.kappa * times[-1])  # The share of the past that reversion leaves.
    mean = driver.theta + (driver.y0 - driver.theta) * memory
    return share * (noise + drift).sum() * memory / mean


def barrier_lift(driver: Driver, mean: float, maturity: float) -> float:
    """The same for a grid, on which Y has this mean at maturity."""
    if not isinstance(driver, CIR) or not driver.floor:
        return 0.0
    return mean / (driver.theta + (driver.y0 - driver.theta) * np.exp(-driver.kappa * maturity)) - 1


def diffusion_lift(driver: Diffusion, times: Floats) -> float:
    """The same for a user's formula, from a small run."""
    if driver.floor is None:
        return 0.0
    random, y = np.random.default_rng(0), np.full(_SAMPLE // 16, driver.start)
    lift = np.zeros(len(y))
    for t, dt in zip(times.tolist(), np.diff(times).tolist(), strict=False):
        dW, dZ = np.sqrt(dt) * random.standard_normal((2, len(y)))
        free = driver.step(y, t, dt, Noise(dW, dZ, random))
        # Mean reversion forgets an earlier lift, at the slope of the drift.
        nudge, calm = 0.01 * max(y.mean(), driver.y0 * _NIL), Noise(0 * dW, 0 * dZ, random)
        memory = (driver.step(y + nudge, t, dt, calm) - driver.step(y, t, dt, calm)) / nudge
        y = np.maximum(free, driver.floor)
        lift = lift * np.maximum(memory, 0) + y - free
    return lift.mean() / max(y.mean(), driver.y0 * _NIL)


def describe_default_floor(driver: Driver, lift: float, raised: str) -> str:
    """How a floor that the user did not ask for changed the model; empty if it hardly did."""
    if not isinstance(driver, CIR) or not isinstance(driver.floor, DefaultFloor):
        return ""
    if driver.y0 >= driver.floor and lift <= _HARMLESS_LIFT:
        return ""
    return (
        f"CIR's default floor={driver.floor:g} raised {raised}, so "
        "the leverage and exotic prices are not those of the square-root process. Pass floor=0 "
        f"for that process, or floor={driver.floor:g} to keep the paper's scheme with no warning."
    )


def describe_floors(driver: Driver, counts: Counts, times: Floats) -> str:
    """The same for particles. A floor of zero looks harmless too, but each touch adds to Y."""
    raised = f"Y in {counts.variance_floor / counts.particle_steps:.2%} of the particle-steps"
    if not isinstance(driver, Diffusion) or driver.floor != 0 or not counts.variance_floor:
        return describe_default_floor(driver, euler_lift(driver, counts, times), raised)
    if (lift := diffusion_lift(driver, times)) <= _HARMLESS_LIFT:
        return ""
    return (
        f"floor=0 raised {raised}, which lifts its mean by about {lift:.1%}, so the leverage and "
        "exotic prices are not those of this formula. Use more steps or calibrate_pde; for a "
        "square root, use CIR."
    )


def describe_crossed_floor(lift: float, own_method: str) -> str:
    """Why a floored model should be priced as it was calibrated; empty if it hardly matters."""
    if lift <= _HARMLESS_LIFT:
        return ""
    return (
        f"the driver's floor lifts the mean of Y by about {lift:.1%}. On a grid it reflects Y, and "
        "on paths it acts only after each step, which lifts Y less, so this price may be off by "
        f'tens of basis points of vol. Use method="{own_method}", or a driver that needs no floor, '
        "such as CIR with floor=0."
    )


def describe_stall(state: Singles, leverage: LeverageTable, fit_check: Floats) -> str:
    """Whether most particles have stopped where the market needs them to move; else empty.

    No leverage moves a particle whose Y is zero. The miss that follows does not shrink with more
    particles, yet can hide in the noise of the fit's check. A check that rules it out is believed.
    """
    if (np.abs(fit_check[:, 2]) + 2 * fit_check[:, 3] < _RULED_OUT).all():
        return ""
    x, y = state[:2, :_SAMPLE].astype(float)
    stalled = np.mean(y < _NIL * y.mean())
    if stalled <= _MOST_STALLED:
        return ""
    # The mean of L^2 over the particles, against its mean weighted by Y. They are about equal if
    # the market itself stops there, as Heston's does.
    squares = leverage(leverage.times[-1], x) ** 2
    if squares.mean() * y.mean() <= _MOST_STRAIN * (squares * y).mean():
        return ""
    return (
        f"the driver's variance is about zero on {stalled:.0%} of the particles at maturity, and "
        "no leverage can move those as the market asks, so prices may be off by far more than "
        "their std_error. Raise its mean reversion (kappa), or lower its vol of vol."
    )


def _misses(fit_check: Floats, tolerance: float, standard_errors: float) -> Mask:
    return np.abs(fit_check[:, 2]) > np.maximum(tolerance, standard_errors * fit_check[:, 3])


def doubtful_miss(fit_check: Floats) -> float:
    """The worst error among those that are worth a run with more steps; 0 if there is none."""
    return np.abs(fit_check[:, 2]).max(where=_misses(fit_check, *_DOUBTED), initial=0)


def describe_misses(fit_check: Floats, advice: str = _ADVICE) -> str:
    """Where the error is beyond both 10 bp and sampling noise; empty if nowhere."""
    t, strike, error, noise = fit_check.T
    missed = _misses(fit_check, *_WARNED)
    if not missed.any():
        return ""
    worst = np.argmax(np.abs(error) * missed)
    first, last = f"{t[missed].min():.3g}", f"{t[missed].max():.3g}"
    span = f" (maturities {first} to {last})" if first != last else ""
    doubt = f" ± {1e4 * noise[worst]:.0f}" if 1e4 * noise[worst] > 0.5 else ""
    return (
        f"the model misses the market's smile at {missed.sum()} of {len(t)} points checked{span}, "
        f"at worst by {1e4 * error[worst]:+.0f}{doubt} bp at maturity {t[worst]:.3g}, "
        f"strike {strike[worst]:.4g}. See model.fit_check. {advice}"
    )
