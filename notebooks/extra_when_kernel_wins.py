# %% [markdown]
# # Extra: when does the kernel win?
#
# Here *the kernel* is kernel ridge regression, and its rivals include the kernel-weighted local
# average. When the regression is on several assets at once, the kernel beats local methods, and by
# more as the assets grow in number. With one asset its lead is modest, and at the paper's own
# settings it falls behind once there are many particles. A polynomial can fit the smile as well as
# a kernel does, and a kernel tuned to the problem is a little better than our untuned default. This
# page runs those contests, and then conditions on a spot and its running maximum.
#
# **Assumes:** the loop and the estimators of [Build it yourself](build_it_yourself.ipynb). $S$ is
# a spot, $Y$ the random variance and $N$ the number of particles. A basis point (bp) is 0.01 of a
# percentage point of implied volatility.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
one_asset_counts = [1000, 10_000]
dimensions = [1, 2, 10]
cloud_counts = [2000]
smile_particles = 1000
smile_steps = 25
smile_paths = 4000
repetitions = 3
large_dimensions = [5]
large_particles = 20_000
large_steps = 50
large_paths = 20_000
touch_particles = 20_000
touch_paths = 40_000
large_repetitions = 2
retune = False  # Search again for the settings that the smiles use. It takes several minutes.
seed = 1
tuning_seed = 0
tuning_runs = 2  # The smiles are always tuned on three.

# %% [markdown]
# ## The question, and the rules of the contest
#
# Every step of the particle method estimates $m(S) = E[Y \mid S]$ from the particles. A *local*
# method answers at each point from the particles near it. A *global* method fits one function to
# them all. The paper's introduction calls it a disadvantage of local methods that they cannot use
# the structure of the whole function, and says that global ones are often more efficient. Its
# conclusion claims only a similar efficiency. Of high dimension it says that the matter is not
# relevant to equity models, but "might be interesting" for more general systems. So what follows
# tests its motive, and no result that it claims.
#
# Our entry is `AdaptiveRidge`, the [kernel with nothing to tune](extra_adaptive_kernel.ipynb). It
# runs as it comes. Each rival is tuned for each problem and each $N$, on the very error by which it
# is then judged, but on other seeds. A user could not do that, having no exact answer, so this
# favours the rivals. On the other hand, we developed `AdaptiveRidge` on these very problems, though
# on other seeds, and changed how it chooses its widths after seeing it lose here. One rival is
# itself a kernel, so that we can also compare like with like.
#
# A rival's settings lie on ladders, such as widths that grow by a factor of 1.4 from one *rung* to
# the next. The search starts at rung 0 of each, and moves while a neighbouring rung lowers the
# error by more than 1%. It then does the same by half-rungs. The ladders have no ends, except where
# a count would fall below 1 or pass $N$, so no choice is at the edge of a range that we set. It can
# still be a local minimum.

# %% tags=["setup"]
import itertools
import math
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri, softmax

import lsvcore as lsv
from lsvcore.estimators.base import Cloud, Estimator, Fit
from lsvcore.plotting import plots
from lsvcore.study.artifacts import save_result
from lsvcore.study.claims import contest
from lsvcore.study.experiments import measures_misfit
from lsvcore.study.replication import repetition_seed, replicate
from lsvcore.study.settings import MARKETS
from lsvcore.study.summaries import say, summarise

if seed == tuning_seed:
    raise ValueError(f"seed and tuning_seed must differ, but both are {seed}")
OURS = "AdaptiveRidge"
driver = lsv.CIR(y0=0.04, kappa=2.0, theta=0.04, eta=0.4, rho=-0.7, floor=0)


# %%
def descend(error, best, stride):
    """From the rungs `best`, take strides for as long as one lowers the error by more than 1%."""
    before = None
    while best != before:
        before = best
        for ladder, step in itertools.product(range(len(best)), (stride, -stride)):
            while True:
                near = tuple(rung + step * (n == ladder) for n, rung in enumerate(best))
                if not error(near) < 0.99 * error(best):
                    break
                best = near
    return best


# %% tags=["setup"]
def rungs_of(make):
    """An estimator's class is entered as it comes, with nothing to tune."""
    return 0 if isinstance(make, type) else make.__code__.co_argcount


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def search(trial, entries, points, seeds):
    """For each point, each entry's best rungs. `trial(seed, **point)` gives a judge of entries."""

    def tune(seed, series, **point):
        judges = [trial(repetition_seed(seed, n), **point) for n in range(seeds)]
        make, tried = entries[series], {}

        def error(rungs):
            if (key := repr(estimator := make(*rungs))) not in tried:
                with np.errstate(all="ignore"):  # A setting whose paths run away simply loses.
                    found = rms([judge(estimator)[0]["error"] for judge in judges])
                tried[key] = np.inf if np.isnan(found) else found
            return tried[key]

        best = descend(error, descend(error, (0,) * rungs_of(make), 1), 0.5)
        return {"rungs": " ".join(map(str, best))}

    names = [name for name, make in entries.items() if rungs_of(make)]
    wanted = [point | {"series": name} for point in points for name in names]
    found = iter(replicate(tune, wanted, repetitions=1, seed=tuning_seed, name="tuning").rungs)
    return [{name: [float(rung) for rung in next(found).split()] for name in names} for _ in points]


def compare(experiment, trial, entries, points, settings, repetitions):
    """Each entry's mean error, and its excess over ours and the tuned kernel's, seed by seed."""

    def one_run(seed, rungs, **point):
        judge = trial(seed, **point)
        return pd.DataFrame(
            {"series": name, "setting": repr(each), "part": "all"} | row
            for name, make in entries.items()
            for each in [make(*rungs.get(name, ()))]
            for row in judge(each)
        )

    wanted = [point | {"rungs": rungs} for point, rungs in zip(points, settings, strict=True)]
    runs = replicate(one_run, wanted, repetitions=repetitions, seed=seed, name=experiment)
    keys = [*points[0], "part"]
    same_noise = [runs[key] for key in (*keys, "repetition")]
    ours = runs.error.where(runs.series == OURS).groupby(same_noise).transform("first")
    runs["excess"] = runs.error - ours
    gaps = ["excess"]
    if contest.KERNEL in entries:
        kernel = runs.error.where(runs.series == contest.KERNEL).groupby(same_noise)
        runs["kernel_excess"] = runs.error - kernel.transform("first")
        gaps.append("kernel_excess")
    if runs.error.isna().any():
        raise FloatingPointError(f"no finite error for {set(runs.series[runs.error.isna()])}")
    table = summarise(runs, keys := [*keys, "series", "setting"], "error", *gaps)
    others = runs.drop(columns=["rungs", "repetition", "error", *gaps])
    # A median leaves out the run that loaded the compiled code.
    rules = {name: "median" if name == "seconds" else "mean" for name in others.columns.drop(keys)}
    return table.merge(others.groupby(keys, as_index=False).agg(rules)).assign(
        experiment=experiment
    )


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def shown(table, columns, digits, column="error", rows="series"):
    """Means with one standard error."""
    pairs = zip(table[column], table[f"{column}_se"], strict=True)
    cells = table.assign(text=[f"{mean:.{digits}f} ± {se:.{digits}f}" for mean, se in pairs])
    return cells.pivot_table("text", rows, columns, "first", fill_value="", sort=False)


# %% [markdown]
# ## One asset
#
# With one asset, [a grid](extra_exact_leverage.ipynb) gives the exact leverage. We calibrate to the
# paper's Heston market for a year, with a CIR variance that needs no floor. The error is the root
# mean square (RMS) of the leverage's relative error, over five times and twenty spots that split
# the market's probability evenly.
#
# The paper's kernel and Guyon and Henry-Labordère's local average run once as published. The tuned
# rivals get the coordinate that ours has: the *normal score* $z$ of a spot's rank, in which every
# cloud is standard normal. *Local-linear regression* fits a weighted line around each point. It
# also gets our *log link*: we write $m = \exp(\text{line})$ and minimise the mean of
# $Y / m + \log m$, so that $Y / m$ averages to 1 and no logarithm of $Y$ is taken. *Bins* average
# $Y$ over equal intervals of $z$. Here each method sees the particles as a `weight` and a `total`
# of $Y$ at each node of a fine grid.


# %%
def bins(z, weight, total, width):
    place = np.unique(np.round(z / width), return_inverse=True)[1]
    return (np.bincount(place, total) / np.bincount(place, weight))[place]


def local_average(z, weight, total, width):
    near = np.exp(-(((z[:, None] - z) / width) ** 2) / 2)
    return near @ total / (near @ weight)


def local_linear(z, weight, total, width):
    knots = np.linspace(z[0], z[-1], 60)
    near = softmax(-(((z - knots[:, None]) / width) ** 2) / 2, axis=1)
    centre = near @ (weight * z) / (near @ weight)
    gap, slope = z - centre[:, None], np.zeros(len(knots))
    for _ in range(5):  # Newton's method, for the slope at which Y / m has no trend left.
        tilted = near * total * np.exp(-slope[:, None] * gap)
        trend, bend = ((tilted * gap**power).sum(axis=1) / tilted.sum(axis=1) for power in (1, 2))
        slope += trend / (bend + 1e-3)
    level = (near * np.exp(-slope[:, None] * gap)) @ total / (near @ weight)
    return np.exp(np.interp(z, knots, np.log(level) + slope * (knots - centre)))


def kernel_ridge(z, weight, total, width, ridge):
    kernel = lsv.KernelRidge(variance=width**2, ridge=max(ridge, 1e-15), tails="flat")
    return kernel.fit_cloud(Cloud(z, weight, total)).at_cloud


# %% tags=["setup"]
class InScores(Estimator):
    """One of the functions above, as an estimator for `calibrate`."""

    has_fixed_width = False
    default_floor = lsv.AdaptiveRidge.default_floor

    def __init__(self, method, **settings):
        self.method, self.settings = method, settings

    def __repr__(self):
        return ", ".join(f"{name} {value:.3g}" for name, value in self.settings.items())

    def fit_cloud(self, cloud):
        x, weight, total = (each[cloud.weight > 0] for each in cloud[:3])
        ranks, size = np.cumsum(weight) - weight / 2, weight.sum()
        z = ndtri(np.clip(ranks, 0.5, size - 0.5) / size)
        fitted = self.method(z, weight, total, **self.settings)
        return Fit(lambda at: np.interp(at, x, fitted), np.interp(cloud.x, x, fitted))


one_asset_entries = {
    OURS: lsv.AdaptiveRidge,
    "tuned kernel": lambda a, b: InScores(kernel_ridge, width=2 * 1.4**a, ridge=1e-4 * 4.0**b),
    "local average": lambda a: InScores(local_average, width=0.15 * 1.4**a),
    "local-linear": lambda a: InScores(local_linear, width=0.3 * 1.4**a),
    "bins": lambda a: InScores(bins, width=0.2 * 1.4**a),
    "kernel, as published": lsv.KernelRidge,
    "local average, as published": lsv.NadarayaWatson,
}
heston, times = MARKETS["Heston"], np.array([[0.05], [0.1], [0.25], [0.5], [0.95]])
spots = np.array([heston.quantile(t, np.arange(0.025, 1, 0.05)) for t in times.ravel()])
exact, coarser = (
    np.log(lsv.calibrate_pde(heston, driver, 1.0, resolution=each).leverage(times, spots))
    for each in (1.5, 1.0)
)
calibrate = measures_misfit(lsv.calibrate)
same_steps = {"steps": 50, "order": 2, "variance_reduction": True, "progress": False}


def leverage_trial(seed, particles):
    def judge(estimator):
        model, seconds = timed(
            calibrate, heston, driver, 1.0, particles, estimator=estimator, seed=seed, **same_steps
        )
        misses = 100 * (np.log(model.leverage(times, spots)) - exact)
        parts = {"all": rms(misses)} | dict(zip(map(str, times.flat), rms(misses, 1), strict=True))
        floored = model.counts.expectation_floor
        return [
            {"part": part, "error": error, "seconds": seconds, "floored": floored}
            for part, error in parts.items()
        ]

    return judge


points = [{"particles": count} for count in one_asset_counts]
settings = search(leverage_trial, one_asset_entries, points, seeds=tuning_runs)
one = compare("leverage", leverage_trial, one_asset_entries, points, settings, 2 * repetitions)
say(
    "The leverage's error in percent, with one standard error. A coarser grid moves the exact "
    f"leverage by {100 * rms(exact - coarser):.2f}%. The estimate was raised to its floor on at "
    f"most {one.floored.max():.0f} particle-steps in an average run."
)
shown(one[one.part == "all"], "particles", 2)

# %% [markdown]
# ## Many assets
#
# Now let $d$ assets share the one variance $Y$, and condition on them all:
#
# $$ \frac{dS_i}{S_i} = \sigma \sqrt{\frac{Y}{E[Y \mid S_1, \dots, S_d]}} \, dW_i . $$
#
# Here $\sigma$ is 30%, the $W_i$ have the correlation 0.6, and $Y$ has the correlation −0.7 with
# their sum. Given the spots, the ratio under the root averages to 1. So by
# [Gyöngy's theorem](maths_dupire_gyongy.ipynb) the spots must have the joint lognormal law of Black
# and Scholes, and we know the right price of any option on them.
#
# In this *plain* case $m$ varies mostly along one direction, the mean of the log-spots, and that
# may flatter a global fit. So in a second case we multiply $Y$ by $1 + 3 \tanh(D / 0.05)$. The
# *dispersion* $D$ is the variance of the log-spots across the assets, and it grows in every other
# direction. (We first tried a factor with no upper bound. Paths that left the cloud then ran away
# under several of the rivals.)

# %%
VOL, CORRELATION = 0.3, 0.6


def response(x, case):
    """The factor on Y, for log-spots x of shape (assets, particles)."""
    return 1 + 3 * np.tanh(x.var(axis=0) / 0.05) if case == "dispersion" else 1.0


def correlated(common, own):
    """The assets' noises, from one that moves their mean and one more for each."""
    loading = np.sqrt(CORRELATION + (1 - CORRELATION) / len(own))
    return loading * common + np.sqrt(1 - CORRELATION) * (own - own.mean(axis=0))


class ManyAssets(lsv.Process):
    def __init__(self, assets, case):
        self.assets, self.case, self.noises = assets, case, assets + 2

    def start(self, size):
        return np.zeros((self.assets, size)), driver.initial_state(size)

    def fit(self, t, state, regress):
        x, variance = state
        return regress(x.T, variance.y * response(x, self.case))

    def ratio(self, state, fit):
        x, variance = state
        return variance.y * response(x, self.case) / fit(x.T)

    def move(self, t, dt, state, fit, dW):
        (x, variance), vol = state, VOL * np.sqrt(self.ratio(state, fit))
        x = x + vol * correlated(dW[0], dW[2:]) - vol**2 * dt / 2
        return x, driver.move(t, dt, variance, dW[:2])

    def spots(self, state):
        return np.exp(state[0])


# %% [markdown]
# ### The rivals
#
# All of them work in *whitened* coordinates, in which the cloud has the identity for its
# covariance. The two global rivals have the log link and a ridge penalty, and like ours they stay
# within the range that they have on the cloud. One is a *polynomial*, whose coordinates we hold
# within ±3 to tame its tails. The other is a *tuned kernel*: a linear function plus Gaussian bells
# of one width, centred on 100 of the particles.


# %%
def whitening(x):
    mean, lower = x.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(x.T)))
    return lambda at: (at - mean) @ np.linalg.inv(lower).T


def log_ridge(rows, y, penalty):
    """The c for which m = exp(c @ rows) minimises mean(y / m + log m) + c @ penalty @ c / 2."""
    lower = np.linalg.cholesky(rows @ rows.T / len(y) + penalty)
    basis = solve_triangular(lower, np.eye(len(rows)), lower=True)  # The loss is round in it.

    def loss(u):
        log_m = (c := u @ basis) @ rows
        ratio = y * np.exp(-log_m)
        slope = rows @ (1 - ratio) / len(y) + penalty @ c
        return np.mean(ratio + log_m) + c @ penalty @ c / 2, basis @ slope

    found = minimize(loss, np.log(y.mean()) * lower[0], jac=True, method="L-BFGS-B", tol=1e-7)
    if not found.success:
        raise FloatingPointError(f"the fit did not converge: {found.message}")
    return found.x @ basis


class Global:
    def fit(self, x, y):
        white = whitening(x)
        features, penalty = self.basis(white(x))
        c = log_ridge(rows := features(white(x)), y, penalty)
        low, high = np.min(c @ rows), np.max(c @ rows)
        return lambda at: np.exp(np.clip(c @ features(white(at)), low, high))


@dataclass
class Polynomial(Global):
    degree: int
    ridge: float

    def basis(self, z):
        """Products of Hermite polynomials, with a penalty that triples with each degree."""
        axes, degrees = range(z.shape[1]), range(self.degree + 1)
        terms = [term for k in degrees for term in itertools.combinations_with_replacement(axes, k)]
        norms = np.sqrt([float(math.factorial(k)) for k in degrees])

        def features(at):
            table = np.polynomial.hermite_e.hermevander(at.T.clip(-3, 3), self.degree) / norms
            rows = np.ones((len(terms), len(at)))
            for n, term in enumerate(terms):
                for axis in set(term):
                    rows[n] *= table[axis, :, term.count(axis)]
            return rows

        return features, np.diag([self.ridge * 3.0 ** len(term) * bool(term) for term in terms])


@dataclass
class Kernel(Global):
    width: float
    ridge: float

    def basis(self, z):
        centres, free = z[:100].copy(), 1 + z.shape[1]

        def bells(at):
            squares = (centres**2).sum(axis=1)[:, None] - 2 * centres @ at.T + (at**2).sum(axis=1)
            return np.exp(squares / (-2 * self.width**2 * at.shape[1]))

        penalty = np.pad(self.ridge * bells(centres) + 1e-10 * np.eye(len(centres)), (free, 0))
        return lambda at: np.vstack([np.ones(len(at)), at.T, bells(at)]), penalty


# %% [markdown]
# The *local average* weighs the particles by a Gaussian bell around the point, and *nearest
# neighbours* weighs the nearest few equally. `AdaptiveRidge` has two more advantages: a linear
# trend in $\log m$, and bells that may be narrower in the directions that matter. A *guided* local
# method gets both. It fits that trend first and averages what is left, and it stretches distances
# along the trend by a tuned factor. That makes it partly global, so we keep the plain local average
# too.
#
# A calibration needs one thing more: $Y / m$ must average to 1, and noise in $m$ raises the mean of
# $1 / m$. The log link sees to that on the cloud. So in a calibration we also *rescale* a guided
# estimate until $Y / m$ averages to 1, with each particle left out of its own estimate. We added
# this after seeing the guided methods lose badly without it (exercise 2).


# %%
class Local:
    def fit(self, x, y):
        white, slope, metric = whitening(x), np.zeros(x.shape[1]), np.eye(x.shape[1])
        if self.stretch is not None:
            rows = np.vstack([np.ones(len(y)), white(x).T])
            slope = log_ridge(rows, y, np.zeros((len(rows), len(rows))))[1:]
            metric += (self.stretch - 1) * np.outer(slope, slope) / (slope @ slope + 1e-300)
        metric /= np.sqrt(x.shape[1])  # So that a width means much the same at any d.
        z, trend = white(x) @ metric, white(x) @ slope
        particles = np.vstack([z.T, -(z**2).sum(axis=1) / 2]).astype(np.float32)
        sums = np.column_stack([y * np.exp(-trend), np.ones(len(y))]).astype(np.float32)

        def predict(at, leave_own_out=False):
            points = np.column_stack([white(at) @ metric, np.ones(len(at))]).astype(np.float32)
            found, block = [], 1 + 200_000 // len(y)
            for first in range(0, len(at), block):
                # Minus half the squared distances, up to a constant for each point.
                nearness = points[first : first + block] @ particles
                if leave_own_out:
                    np.fill_diagonal(nearness[:, first:], -np.inf)
                found.append(self.weights(nearness) @ sums)
            top, bottom = np.vstack(found).T
            return np.exp(np.clip(white(at) @ slope, trend.min(), trend.max())) * top / bottom

        scale = np.mean(y / predict(x, leave_own_out=True)) if self.rescaled else 1.0
        return lambda at: scale * predict(at)


@dataclass
class LocalAverage(Local):
    width: float
    stretch: float | None = None
    rescaled: bool = False

    def weights(self, nearness):
        nearness -= nearness.max(axis=1, keepdims=True)
        nearness /= self.width**2
        # Weights below exp(-40) change nothing, and far smaller ones are slow to compute.
        return np.exp(np.maximum(nearness, -40, out=nearness), out=nearness)


@dataclass
class Neighbours(Local):
    count: int
    stretch: float | None = None
    rescaled: bool = False

    def weights(self, nearness):
        last = -min(self.count, nearness.shape[1])
        return (nearness >= np.partition(nearness, last, axis=1)[:, [last]]).astype(np.float32)


def field(rescaled):
    """Each entry, as a function of its rungs."""
    return {
        OURS: lsv.AdaptiveRidge,
        "tuned kernel": lambda a, b: Kernel(1.4**a, 1e-3 * 4.0**b),
        "local average": lambda a: LocalAverage(0.2 * 1.4**a),
        "guided average": lambda a, b: LocalAverage(0.28 * 1.4**a, 2.0**b, rescaled),
        "guided neighbours": lambda a, b: Neighbours(math.ceil(32 * 2.0**a), 2.0**b, rescaled),
        "polynomial": lambda a, b: Polynomial(max(2 + int(a), 1), 1e-3 * 4.0**b),
    }


cloud_entries, entries = field(rescaled=False), field(rescaled=True)

# %% [markdown]
# ### First test: the estimate itself
#
# A smile averages over many estimates, so their errors can cancel. A sharper test needs a cloud
# whose $m$ is known. Take the same assets after a year with no calibration, that is with the mean
# of $Y$, 0.04, in place of the expectation. Given the path of the variance their log-spots are
# normal. So if we draw the cloud from a fixed pool of such paths, Bayes' rule gives $m$ exactly: it
# is the mean of the paths' final $Y$, each weighted by the density that it gives to the spots. We
# report the RMS relative error of one fit, at 1,000 points that the fit did not see.


# %% tags=["setup"]
def known_cloud(seed, assets, case, size, stock=2000, steps=25, tested=1000):
    """Log-spots x and variances y, and further points with their exact E[y | x]."""
    rng, variance, dt = np.random.default_rng(seed), driver.initial_state(stock), 1 / steps
    shared = total = 0.0
    for step in range(steps):
        dW = np.sqrt(dt) * rng.standard_normal((2, stock))
        dB = driver.rho * dW[0] + np.sqrt(1 - driver.rho**2) * dW[1]
        square = VOL**2 * variance.y / driver.theta
        shared, total = shared + driver.rho * np.sqrt(square) * dB, total + square * dt
        variance = driver.move(step * dt, dt, variance, dW)

    path, noise = (
        rng.integers(stock, size=size + tested),
        rng.normal(size=(assets + 1, size + tested)),
    )
    rest = np.sqrt((1 - driver.rho**2) * total)
    common = shared[path] + rest[path] * noise[0]
    x = correlated(common, np.sqrt(total[path]) * noise[1:]) - total[path] / 2
    y, at = variance.y[path] * response(x, case), x[:, size:]

    loading = np.sqrt(CORRELATION + (1 - CORRELATION) / assets)
    along = ((at.mean(axis=0)[:, None] + total / 2) / loading - shared) / rest
    across = assets * at.var(axis=0)[:, None] / ((1 - CORRELATION) * total)
    odds = softmax(-(along**2 + across + assets * np.log(total)) / 2, axis=1)
    return x.T[:size], y[:size], at.T, odds @ variance.y * response(at, case)


def cloud_trial(seed, assets, case, particles):
    x, y, at, truth = known_cloud(seed, assets, case, particles)

    def judge(estimator):
        estimate, seconds = timed(lambda: estimator.fit(x, y)(at).ravel())
        return [{"error": 100 * rms(np.log(estimate / truth)), "seconds": seconds}]

    return judge


def problems(dimensions, particles):
    """One asset has no dispersion."""
    return [
        {"case": case, "assets": assets, "particles": particles}
        for case in ("plain", "dispersion")
        for assets in dimensions
        if assets > 1 or case == "plain"
    ]


points = [point for count in cloud_counts for point in problems(dimensions, count)]
settings = search(cloud_trial, cloud_entries, points, seeds=tuning_runs)
clouds = compare("estimate", cloud_trial, cloud_entries, points, settings, 2 * repetitions)

shares = {"plain": [], "dispersion": []}
for case, found in shares.items():
    *_, at, truth = known_cloud(seed, max(dimensions), case, 0)
    curve = np.polynomial.Polynomial.fit(at.mean(axis=1), np.log(truth), 5)
    found.append(np.var(curve(at.mean(axis=1))) / np.var(np.log(truth)))
say(
    f"At d = {max(dimensions)}, the mean log-spot alone explains {shares['plain'][0]:.0%} of the "
    f"variance of log m in the plain case, and {shares['dispersion'][0]:.0%} in the other. Here is "
    "the error of each estimate in percent, with one standard error."
)
shown(clouds, "series", 1, rows=["particles", "case", "assets"])

# %% [markdown]
# ### Second test: the smile
#
# Now each estimator runs the whole calibration. We then price on *fresh paths*, which take new
# noise under the stored fits. The particles themselves would mislead: a local average that is far
# too narrow gives each particle its own $Y$, and so fits them perfectly (exercise 1).
#
# We price one-year calls on the first asset, on the geometric mean of all, and on the ratio of the
# first two, at five strikes from the 5% to the 95% quantile. Each price's error over its vega is
# its error in implied volatility, to first order, and we report their RMS. The gains of a delta
# hedge have the mean zero, so we subtract them to take out noise.
#
# Two errors remain even for a perfect estimator. One is the *pricing noise* of finitely many paths.
# The other is Euler's step, which holds each path's volatility fixed for a while. To measure it we
# shuffle the ratios $Y / m$ among the paths at each step, and scale their mean to 1. They keep
# their spread but no longer depend on the spots, so the calibration is exact and only the time
# step's error remains.


# %% tags=["setup"]
def fresh(system, paths, seed):
    """Hedging dates, and batches of fresh spots of shape (dates, assets, paths), from time 0."""
    dates = system.times[np.unique(np.linspace(0, len(system.times) - 1, 26).round().astype(int))]
    for first in range(0, paths, 20_000):
        size, own = min(paths - first, 20_000), repetition_seed(seed, first)
        yield dates, system.simulate(dates, size, own, progress=False).transpose(1, 2, 0)


SCORES = ndtri([[0.05], [0.25], [0.5], [0.75], [0.95]])


def baskets(assets):
    """Each underlying's powers of the spots, and its logarithm's drift and volatility."""
    unit = np.eye(assets)
    for powers in [unit[0], unit.mean(axis=0), unit[0] - unit[1]] if assets > 1 else unit:
        square = CORRELATION * powers.sum() ** 2 + (1 - CORRELATION) * powers @ powers
        yield powers, -(VOL**2) * powers.sum() / 2, VOL * np.sqrt(square)


def black(mean, deviation, strikes):
    """An option on a lognormal level, and its vega. Below the median it is a put."""
    side, d = np.where(SCORES < 0, -1, 1), (mean - np.log(strikes)) / deviation
    price = np.exp(mean + deviation**2 / 2) * ndtr(side * (d + deviation)) - strikes * ndtr(
        side * d
    )
    return side * price, strikes * np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi)


def smile_errors(system, paths, seed):
    """The RMS error and the RMS pricing noise of the implied vols, in bp."""
    is_put, misses = SCORES < 0, []
    for dates, spots in fresh(system, paths, seed):
        logs, returns, rows = np.log(spots), spots[1:] / spots[:-1] - 1, []
        for powers, drift, vol in baskets(system.process.assets):
            strikes, left = np.exp(drift + vol * SCORES), 1 - dates[:, None]
            means = powers @ logs + drift * left  # Of the final logarithm, seen from each date.
            forwards, gains = np.exp(means + vol**2 * left / 2), 0.0
            for n, move in enumerate(powers @ returns):
                deviation = vol * np.sqrt(left[n])
                delta = ndtr((means[n] - np.log(strikes)) / deviation + deviation) - is_put
                gains = gains + delta * forwards[n] * move
            payoff = np.maximum(np.where(is_put, -1, 1) * (forwards[-1] - strikes), 0)
            price, vega = black(drift, vol, strikes)
            rows.append((payoff - gains - price) / vega)
        misses.append(1e4 * np.vstack(rows))
    misses = np.hstack(misses)
    return {"error": rms(misses.mean(axis=1)), "noise": rms(misses.std(axis=1)) / np.sqrt(paths)}


def euler_error(seed, assets, case, steps, size=2000):
    """Given the ratios that a path is dealt its log-spots are normal, so Black's formula prices."""
    process, rng = ManyAssets(assets, case), np.random.default_rng(seed)
    state, clock, misses = process.start(size), 0.0, []
    for step in lsv.ParticleSystem(process, 1.0, size, steps, seed=seed):
        dealt = rng.permutation(np.tile(process.ratio(state, step.fit), 10))
        state, clock = step.state, clock + dealt / dealt.mean() / steps
    for _, drift, vol in baskets(assets):
        strikes = np.exp(drift + vol * SCORES)
        price, vega = black(drift, vol, strikes)
        misses.append(
            ((black(drift * clock, vol * np.sqrt(clock), strikes)[0] - price) / vega).mean(1)
        )
    return {"euler": 1e4 * rms(misses)}


def with_euler(table):
    points = table[["assets", "case", "steps"]].drop_duplicates().to_dict("records")
    floors = replicate(euler_error, points, repetitions=1, seed=seed)
    return table.merge(floors.drop(columns="repetition"))


def smile_trial(seed, assets, case, particles, steps, paths):
    def judge(estimator):
        process = ManyAssets(assets, case)
        system, seconds = timed(
            lsv.evolve, process, 1.0, particles, steps, estimator, seed, progress=False
        )
        return [smile_errors(system, paths, seed) | {"seconds": seconds}]

    return judge


# %% [markdown]
# Tuning on the smile takes minutes, so the next cell holds the rungs that the search found. Set
# `retune` to search again and print them. A problem that the cell does not hold, such as another
# number of particles, is always searched.

# %% tags=["setup"]
# By case, assets, particles and steps: the rungs of each rival, in the order of `entries`.
FOUND = {
    ("plain", 1, 1000, 25): [[0, 0], [0], [0, 0], [0.5, 0], [2, -1]],
    ("plain", 2, 1000, 25): [[2, 0], [0], [0, 0], [-1, 0], [1, -1]],
    ("plain", 5, 1000, 25): [[2, 0], [0.5], [1, 0.5], [-1, -1], [0, -1]],
    ("plain", 10, 1000, 25): [[1.5, 0], [1], [1, 0], [-1, -1], [0, 0]],
    ("dispersion", 2, 1000, 25): [[0.5, 0], [0], [-0.5, -0.5], [-1, -2], [0, -1]],
    ("dispersion", 5, 1000, 25): [[1, 0], [1], [0, -1], [-1.5, -1.5], [0, -1]],
    ("dispersion", 10, 1000, 25): [[1, 0], [1], [1, 0], [-1, -1], [0, 0]],
}
smile_points = [point | {"steps": smile_steps} for point in problems(dimensions, smile_particles)]
rivals, found = list(entries)[1:], {} if retune else dict(FOUND)
if new := [point for point in smile_points if tuple(point.values()) not in found]:
    searched = search(smile_trial, entries, [point | {"paths": 4000} for point in new], seeds=3)
    for point, rungs in zip(new, searched, strict=True):
        found[key := tuple(point.values())] = list(rungs.values())
        print(f"{key}: {found[key]},")

# %% tags=["setup"]
settings = [dict(zip(rivals, found[tuple(point.values())], strict=True)) for point in smile_points]
points = [point | {"paths": smile_paths} for point in smile_points]
smiles = with_euler(compare("smile", smile_trial, entries, points, settings, repetitions))
floors = smiles[smiles.series == OURS].set_index(["case", "assets"])[["noise", "euler"]]
say(f"The smile's RMS error in bp with {smile_particles:,} particles, with one standard error.")
shown(smiles, "series", 0, rows=["case", "assets"]).join(
    floors.round().astype(int).set_axis(["pricing noise", "Euler's step"], axis=1)
)

# %% [markdown]
# ### What it costs
#
# Here are seconds of processor time with the most assets: for one fit with 1,000 predictions
# ("estimate"), and for one calibration ("smile"). At fixed settings a global fit costs a constant
# plus a multiple of $N$, and a prediction then costs the same at any $N$. The constant is largest
# for `AdaptiveRidge`, which chooses its own settings, so with few particles it is the slowest. Our
# local methods read every particle for each prediction, so a calibration step costs $N^2$. That is
# why the smiles above have so few particles. We did not try trees or grids, which would speed them
# up when $d$ is small.

# %% tags=["setup"]
costs = pd.concat([clouds, smiles]).query("case == 'plain' and assets == assets.max()")
costs.pivot_table("seconds", "series", ["experiment", "particles"], sort=False).round(3)

# %% [markdown]
# Here is our kernel alone with many more particles. Its time is also given as a multiple of that of
# `calibrate` with its defaults, for one asset and 100,000 particles.


# %% tags=["setup"]
def default_time(seed):
    times = [timed(calibrate, heston, driver, 1.0, seed=seed, progress=False)[1] for _ in range(4)]
    return {"seconds": min(times)}


sizes = {"steps": large_steps, "paths": large_paths}
points = [point | sizes for point in problems(large_dimensions, large_particles)]
alone, untuned = {OURS: entries[OURS]}, [{}] * len(points)
large = with_euler(compare("large", smile_trial, alone, points, untuned, large_repetitions))
large["calibrations"] = (
    large.seconds / replicate(default_time, [{}], repetitions=2, seed=seed).seconds.min()
)
names = {"error": "error, bp", "error_se": "standard error", "noise": "pricing noise"}
names |= {"euler": "Euler's step", "seconds": "seconds", "calibrations": "default calibrations"}
large.set_index(["particles", "case", "assets"])[list(names)].rename(columns=names).round(1)

# %% [markdown]
# ## The spot and its running maximum
#
# One asset can need two variables too. A *one-touch* pays 1 if the spot reaches a barrier within
# the year, so its price depends on the law of the running maximum $M$. Conditioning on the spot
# fits the smile and leaves that law free. Brunick and Shreve extended Gyöngy's theorem to such
# functions of the path: if we divide by $E[Y \mid S, M]$, the pair has the law that it has under
# local volatility. In a flat market the reflection principle gives that law in closed form.
#
# The maximum must be that of the continuous path. Between two steps the log-spot is a Brownian
# bridge, and a third noise draws the bridge's highest point.

# %%
BARRIERS = np.array([[1.1], [1.3], [1.6]])


def one_touch(spot, left):
    """Black and Scholes' price with `left` years to go and no rates, below the barrier."""
    gap, deviation = np.log(BARRIERS / spot), VOL * np.sqrt(left)
    d = -gap / deviation - deviation / 2
    return ndtr(d) + np.exp(-gap) * ndtr(d + deviation)


class WithMaximum(lsv.Process):
    noises = 3

    def __init__(self, variables):
        self.variables = variables  # 1 conditions on the spot, and 2 on its maximum too.

    def start(self, size):
        return np.zeros((2, size)), driver.initial_state(size)

    def fit(self, t, state, regress):
        logs, variance = state
        return regress(logs[: self.variables].T, variance.y)

    def move(self, t, dt, state, fit, dW):
        (x, top), variance = state
        square = VOL**2 * variance.y / fit(state[0][: self.variables].T)
        step = np.sqrt(square) * dW[0] - square * dt / 2
        uniform = ndtr(dW[2] / np.sqrt(dt))
        peak = x + (step + np.sqrt(step**2 - 2 * square * dt * np.log(uniform))) / 2
        return np.array([x + step, np.maximum(top, peak)]), driver.move(t, dt, variance, dW[:2])

    def spots(self, state):
        return np.exp(state[0])


# %% tags=["setup"]
def touch_run(seed, variables, particles, steps, paths):
    system = lsv.evolve(WithMaximum(variables), 1.0, particles, steps, seed=seed, progress=False)
    payoffs = []
    for dates, levels in fresh(system, paths, seed):
        spot, top = levels.transpose(1, 0, 2)
        hedged = 1.0 * (top[-1] >= BARRIERS)
        for n, left in enumerate(1 - dates[:-1]):
            up, down = (one_touch(spot[n] * each, left) for each in (1.001, 0.999))
            hedged -= (top[n] < BARRIERS) * (up - down) / 0.002 * (spot[n + 1] / spot[n] - 1)
        payoffs.append(hedged)
    errors = 100 * (np.hstack(payoffs) - one_touch(1.0, 1.0))
    noise = errors.std(axis=1) / np.sqrt(paths)
    return pd.DataFrame({"barrier": BARRIERS.ravel(), "error": errors.mean(axis=1), "noise": noise})


sizes = {"particles": touch_particles, "steps": large_steps, "paths": touch_paths}
points = [{"variables": count} | sizes for count in (1, 2)]
runs = replicate(touch_run, points, repetitions=repetitions, seed=seed)
runs["series"] = runs.variables.map({1: "given the spot", 2: "given the spot and its maximum"})
touches = summarise(runs, ["series", "particles", "barrier"], "error").assign(experiment="touch")
worst = touches.error.abs().groupby(touches.series, sort=False).max()
say(
    f"The exact prices are {', '.join(f'{price:.4f}' for price in one_touch(1.0, 1.0).flat)}. The "
    "table has the errors on fresh paths in points, where a point is 0.01. The worst is "
    f"{worst.iloc[0]:.2f} given the spot, and {worst.iloc[1]:.2f} given both."
)
shown(touches, "barrier", 2)

# %% [markdown]
# ## The verdict
#
# A *test* below is the error of the estimate or of the smile, for one case, number of assets and
# $N$. We call a win *clear* if the gap between runs with the same seeds passes Student's test at
# 5%. With few runs that is a high bar. Bars in the figure show two standard errors. We planned to
# report only the wins of `AdaptiveRidge`, and lead with the tuned kernel's because it did better.
# It is also the fairer match for tuned rivals. The CSV file has each method's settings.

# %% tags=["setup", "lead"] alt="Each method's error by particles, time and assets."
table = pd.concat([one, clouds, smiles, large, touches], ignore_index=True)
several = max(dimensions) > 1
say(f"**The answer.** {contest.answer(table) if several else contest.one_asset(table)}")

figure, axes = plots.panels(2, 3, "When does the kernel win?")
figure.set_figheight(8.2)
styles = {name: n for n, name in enumerate(entries)}
styles |= {
    "local-linear": 3,
    "bins": 4,
    "kernel, as published": 1,
    "local average, as published": 2,
}


def draw(place, rows, x, title, x_label, y_label):
    axis = axes.T.flat[place]
    for name, part in rows.groupby("series", sort=False):
        style = styles.get(name, 6)
        plots.curve(axis, part[x].astype(float), part.error, 2 * part.error_se, style, name)
        if name.endswith("published"):
            axis.containers[-1].lines[0].set(linestyle=":", markerfacecolor="white")
    axis.set(title=f"{plots.letter(place)} {title}", xlabel=x_label, ylabel=y_label)
    axis.set(xscale="log", ylim=(0.7 * rows.error.min(), 1.4 * rows.error.max()))
    ticks = rows[x].astype(float).unique()
    axis.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
    axis.set_xticks([], minor=True)
    return axis


leverage, most = "error of the leverage (%)", max(one_asset_counts)
draw(0, one[one.part == "all"], "particles", "one asset", "particles N", leverage)
by_time = one[(one.part != "all") & (one.particles == most)]
draw(1, by_time, "part", f"one asset, N = {most:,}", "time (years)", leverage)
for place, case in ((2, "plain"), (4, "dispersion"))[: 1 + several]:
    rows = clouds[(clouds.case == case) & (clouds.particles == max(cloud_counts))]
    title = f"{case} case, N = {max(cloud_counts):,}"
    draw(place, rows, "assets", title, "assets d", "error of the estimate (%)")
    rows, title = smiles[smiles.case == case], f"{case} case, N = {smile_particles:,}"
    axis = draw(place + 1, rows, "assets", title, "assets d", "error of the smile (bp)")
    floor = np.hypot(floors.noise, floors.euler)[case]
    plots.truth(axis, floor.index, floor, "pricing noise and Euler's step")
    axis.set_ylim(bottom=min(0.8 * floor.min(), axis.get_ylim()[0]))
for axis in axes.flat:
    if axis.has_data():
        plots.plain_log(axis, "y")
for axis in axes[1, : 2 + several]:
    axis.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, columnspacing=0.8)
sizes = (
    f"{profile} profile: {repetitions} runs of each smile on {smile_paths:,} fresh paths, "
    f"{2 * repetitions} runs of the rest"
)
save_result(contest.NOTEBOOK, figure, table, sizes=sizes, seeds={"tuning": tuning_seed})

# %% [markdown]
# These are the lessons of the `paper` profile. A smaller run shows them less clearly.
#
# - **With one asset, the kernel's settings matter most.** At 100,000 particles its leverage is off
#   by 0.26% when tuned, and local-linear regression's by 0.35%. The paper's kernel stalls at 1.15%,
#   and panel (b) shows that it errs at early times. Its
#   [width is fixed](extra_adaptive_kernel.ipynb).
# - **Local methods fall behind as $d$ grows**, in both cases (c, e). Exercise 3 shows how far away
#   their neighbours are. Guiding them repairs much of the smile (d, f), but less of the estimate.
# - **A smile is a forgiving test.** With five assets the polynomial's estimate is clearly worse
#   than the tuned kernel's, yet its smile is as good.
# - **Having nothing to tune has a price.** With several assets, `AdaptiveRidge` has 0.95 to 1.2
#   times the tuned kernel's error. With one asset it has up to 1.5 times.
#
# All of this is for one driver, one year and a smooth $m$ that treats the assets alike, which suits
# a kernel of one width. No rival ran a calibration of several assets with many particles. And the
# question is not whether to condition on many assets: fitting each asset's own smile needs only
# that asset's spot.
#
# ## Exercises
#
# **1.** Give a local average a tiny width, with two assets. On the particles themselves, how far is
# the ratio $Y / m$ from 1? And on a second cloud?

# %%

# %% tags=["solution"]
# Solution
# On its own particles the ratio is 1, so they follow local volatility and fit the smile with no
# random variance at all. On others it should average to 1, and is far above.
x, y, *_ = known_cloud(seed, 2, "plain", 2000)
collapsed = LocalAverage(0.001).fit(x[:1000], y[:1000])
for name, half in (("own particles", slice(1000)), ("others", slice(1000, None))):
    ratio = y[half] / collapsed(x[half])
    print(f"{name}: mean {ratio.mean():.2f}, standard deviation {ratio.std():.2f}")

# %% [markdown]
# **2.** How much of a local method's error in the smile is just a wrong level? Calibrate ten assets
# with a guided average, with and without the rescaling.

# %%

# %% tags=["solution"]
# Solution
# Most of it. The two estimates differ only by one factor at each step.
judge = smile_trial(seed, 10, "plain", particles=1000, steps=25, paths=2000)
for rescaled in (False, True):
    found = judge(LocalAverage(0.28, 1.0, rescaled))[0]
    print(f"rescaled={rescaled}: {found['error']:.0f} bp, with noise of {found['noise']:.0f}")

# %% [markdown]
# **3.** Why do local methods suffer as $d$ grows? In a standard normal cloud of 2,000 points, find
# the distance from a point to its 30th neighbour. Compare it with the distance to a typical point.

# %%

# %% tags=["solution"]
# Solution
# With ten assets the neighbours are not near, so their average is of a large part of the cloud.
for d in (1, 2, 5, 10):
    z = np.random.default_rng(seed).standard_normal((2000, d))
    distances = np.sort(np.linalg.norm(z[:100, None] - z, axis=2), axis=1).mean(axis=0)
    print(f"d = {d}: {distances[30] / distances[1000]:.0%} of the median distance")

# %% [markdown]
# **4.** Enter a rival of your own. Add it to `field`, as a function of its rungs that returns an
# object with `fit(x, y)`, and set `retune`. Or change `response`, and look for a case that a local
# method wins. A jump in $m$ is a good place to start.

# %% [markdown]
# ---
#
# Previous: [Theory: two more singular equations](theory_singular_equations.ipynb)
#
# Next: [Extra: a kernel with nothing to tune](extra_adaptive_kernel.ipynb)
