# %% [markdown]
# # Extra: how fast is it?
#
# We time lsvcore, QuantLib's particle calibrator and the paper's algorithm in plain NumPy on one
# problem, in one run. Then we ask how time and memory grow, and what accuracy a second buys.
#
# The problem is the paper's: a flat 30% market, its CIR driver, one year, and kernel ridge with 100
# centres. A time is the whole `calibrate` call, with nothing cached but compiled code. Close other
# programs first, and trust the ratios more than the seconds.
#
# **Assumes:** the end of [Build it yourself](build_it_yourself.ipynb), on why the engine is fast.
# $N$ counts the particles and $J$ the centres.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
particles = 100_000
steps = 500
rounds = 1
dense_steps = 8
particle_counts = [1000, 10_000, 100_000]
accuracy_counts = [10_000, 40_000]
paths = 50_000
repetitions = 2
time_compilation = False
chain_file = ""
chain_expiries = 48
seed = 1

# %%
import dataclasses
import warnings

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import lsvcore as lsv
from lsvcore import reference
from lsvcore.study import benchmark, claims, extras, synthetic, theory
from lsvcore.study.artifacts import save_result
from lsvcore.study.benchmark import race, spread
from lsvcore.study.claims.theory import DENSE, DENSE_AVERAGE, ON_A_GRID
from lsvcore.study.experiments import measures_misfit
from lsvcore.study.figures import extras as figures
from lsvcore.study.provenance import provenance
from lsvcore.study.replication import replicate
from lsvcore.study.settings import labelled, with_changes
from lsvcore.study.summaries import say

warnings.simplefilter("ignore", lsv.CalibrationWarning)  # Accuracy is measured below.
# The paper's problem. To time another, put its fields in these dictionaries.
market, heston, driver, kernel = with_changes(black_scholes={}, heston={}, driver={}, kernel={})


def cold(particles, steps, threads=benchmark.THREADS, **changes):
    problem = {"market": market, "driver": driver, "estimator": kernel}
    return benchmark.cold_calibration(particles, steps, threads, **problem | changes)


facts = provenance()
if benchmark.HAS_QUANTLIB:
    from lsvcore.study import quantlib

    facts["versions"]["QuantLib"] = quantlib.VERSION
else:
    say(
        "**QuantLib is not installed, so its times and errors are missing.** `pip install QuantLib`"
    )
pd.Series(facts["machine"] | facts["versions"], name="this run").to_frame()

# %% [markdown]
# ## The race
#
# The paper's step costs $N J^2$ operations. In one dimension that matrix is never needed: lsvcore
# sums the particles onto a grid of 513 nodes and fits there, so a step costs a few nanoseconds a
# particle, whatever $J$ is. QuantLib sorts its paths into 201 bins at each step, on one thread.
# "Defaults" is the README's example: another driver, the default estimator, and more steps.
# The dense version is slow enough that we time only some of its equal steps, and scale up.

# %%
ours, dense = f"lsvcore, {benchmark.THREADS} threads", "dense NumPy (scaled)"
ordinary = lsv.CIR(y0=0.04, kappa=2.0, theta=0.04, eta=0.4, rho=-0.7, floor=0)  # The README's.
jobs = {
    ours: cold(particles, steps),
    "lsvcore, 1 thread": cold(particles, steps, threads=1),
    "Nadaraya-Watson, 1 thread": cold(particles, steps, 1, estimator=lsv.NadarayaWatson()),
    "AdaptiveRidge": cold(particles, steps, estimator=lsv.AdaptiveRidge()),
    "defaults, ordinary driver": cold(particles, None, estimator=None, driver=ordinary),
    "Heston market": cold(particles, steps, market=heston),
}
race(jobs, 1)  # Loads the compiled code.
rivals = {
    dense: lambda: reference.simulate(market, driver, kernel, 1.0, particles, dense_steps, seed)
}
if benchmark.HAS_QUANTLIB:
    rivals["QuantLib"] = lambda: quantlib.calibrate(market, driver, 1.0, particles, steps, seed)
# Our runs are short and so noisier. Each round has five of them, and one of each rival.
seconds = pd.concat([part for _ in range(rounds) for part in (race(jobs, 5), race(rivals, 1))])
seconds[dense] *= steps / dense_steps
curves, median = [spread("race", seconds)], seconds.median()

pairs = [(rival, mine) for rival in rivals for mine in (ours, "lsvcore, 1 thread")]
pairs += [("Heston market", ours), ("AdaptiveRidge", ours), ("defaults, ordinary driver", ours)]
pd.Series({f"{a} over {b}": median[a] / median[b] for a, b in pairs}, name="ratio").round(
    2
).to_frame()

# %% [markdown]
# ## Other drivers
#
# The same particles and steps with each driver, over the time of the paper's. The `Diffusion` is
# the lognormal driver again, written in NumPy.

# %%
others = {
    "CIR, the paper's": driver,
    "CIR, no floor": ordinary,
    "Lognormal": lsv.Lognormal(0.04, 2.0, 0.04, 1.0, -0.7),
    "Diffusion": lsv.Diffusion(
        0.04, lambda t, y: y * (2 * np.log(0.04 / y) + 0.5), lambda t, y: y, -0.7
    ),
    "Bergomi": lsv.Bergomi(0.04, 1.74, 0.245, 5.35, 0.28, 0.0, -0.759, -0.487),
    "RoughBergomi": lsv.RoughBergomi(0.04, 1.2, 0.1, -0.7),
}
by_driver = {name: cold(particles, steps, driver=each) for name, each in others.items()}
by_driver = race(by_driver, 2 * rounds + 1)
curves.append(spread("drivers", by_driver))
(by_driver.median() / by_driver.median().iloc[0]).round(2).to_frame("ratio")

# %% [markdown]
# ## Growth with $N$

# %%
by_size = race({count: cold(count, steps) for count in particle_counts}, 2 + rounds)
peaks = np.array([benchmark.peak_bytes(cold(count, 20)) for count in particle_counts])
curves += [
    spread("particles", by_size, ours),
    theory.series("memory", "20 steps", particle_counts, peaks / 1e6),
]
say(f"A particle takes {np.diff(peaks)[-1] / np.diff(particle_counts)[-1]:.0f} bytes.")
per_step = 1e9 * by_size.median() / by_size.columns / steps
pd.DataFrame({"seconds": by_size.median(), "ns a particle and step": per_step}).round(3)

# %% [markdown]
# ## The paper's own algorithm
#
# Remarks 4.2 and 5.1 are about the algorithm as printed, with its $N$-by-$J$ matrix, and not about
# our grid. So we time that, on one thread. First, how does a step grow with $J$?

# %%
cloud = cold(particles, steps)().cloud
X, Y = cloud.spot.to_numpy() / market.forward(1.0), cloud.variance.to_numpy()
few = max(particles // 5, 1)
printed = {J: dataclasses.replace(kernel, centres=J, solver="solve") for J in (25, 100, 400, 800)}


def estimate(estimator):
    return lambda: reference.kernel_ridge(X[:few], Y[:few], estimator)(X[:few])


gridded = {J: cold(few, 50, 1, estimator=dataclasses.replace(kernel, centres=J)) for J in printed}
with benchmark.one_thread():
    matrix = race({J: estimate(each) for J, each in printed.items()}, 2 + rounds)
    grid = race(gridded, 2 + rounds) / 50
curves += [spread("centres", matrix, DENSE), spread("centres", grid, ON_A_GRID)]
growth = {name: t.median() / t.median()[25] for name, t in {DENSE: matrix, ON_A_GRID: grid}.items()}
pd.DataFrame(growth).T.rename_axis(columns="time over that at J = 25").round(1)

# %% [markdown]
# Building the matrix takes $N J$ exponentials, and multiplying it $N J^2$ far cheaper operations,
# so the square shows only at large $J$. That the grid removes the cost is a finding of ours.
#
# Second, is it as fast as the local average? We time one step of Figure 3, where the remark stands:
# 1,000 particles make the estimate, and all of them move.


# %%
def local_average(x, y):
    knots, h = np.quantile(x, np.linspace(0.003, 0.997, 30)), 1.5 * x.std() * len(x) ** -0.2
    weights = np.maximum(1 - ((x - knots[:, None]) / h) ** 2, 0) ** 2
    spline = CubicSpline(knots, weights @ y / weights.sum(axis=1))
    return lambda points: spline(np.clip(points, knots[0], knots[-1]))


def one_step(fit):
    dt, random = 1 / steps, np.random.default_rng(seed)
    m, (dW, dB) = fit(X[:1000], Y[:1000])(X), dt**0.5 * random.standard_normal((2, len(X)))
    new_x = X + 0.3 * np.sqrt(Y / np.maximum(m, 1e-3)) * X * dW
    return new_x, np.maximum(Y + (0.0144 - Y) * dt + 0.5751 * np.sqrt(Y) * dB, 1e-3)


def kernel_ridge(x, y):
    """Evaluated in blocks that fit in the processor's cache, which is faster."""
    fit = reference.kernel_ridge(x, y, printed[100])
    return lambda points: np.concatenate(
        [fit(part) for part in np.split(points, range(200, len(points), 200))]
    )


fits = {DENSE: kernel_ridge, DENSE_AVERAGE: local_average}
with benchmark.one_thread():
    stepped = race({name: lambda fit=fit: one_step(fit) for name, fit in fits.items()}, 5 * rounds)
curves.append(spread("paper's race", stepped))
stepped.median().rename("seconds a step").to_frame()

# %% [markdown]
# ## Error against time
#
# Speed is worth nothing at the wrong answer. The error is the RMS over runs and over strikes from
# the 5% to the 95% quantile, on fresh paths, so it holds both bias and noise. The pricing paths add
# a few bp of their own. QuantLib has no floor on $Y$, which makes the problem harder, so its like
# for like is our run with no floor. Its leverage is repriced by its own finite differences. With
# few paths that leverage can be NaN, and then the run is counted as failed. Its time is scaled from
# the race. All get the same equal steps, which is fewer than we would choose with no floor.

# %%
cases = {
    "AdaptiveRidge": {"estimator": lsv.AdaptiveRidge(), "driver": driver},
    "KernelRidge": {"estimator": kernel, "driver": driver},
    "NadarayaWatson": {"estimator": lsv.NadarayaWatson(), "driver": driver},
}
unfloored = dataclasses.replace(driver, floor=0.0)
cases["AdaptiveRidge, no floor"] = {"estimator": lsv.AdaptiveRidge(), "driver": unfloored}


@measures_misfit
def one_run(seed, case, particles):
    if case not in cases:
        return extras.quantlib_errors(market, unfloored, 1.0, particles, steps, seed)
    model = lsv.calibrate(
        market, maturity=1.0, particles=particles, steps=steps, seed=seed, **cases[case]
    )
    return extras.model_errors(model, paths)


for name in [*cases, *["QuantLib, no floor"] * benchmark.HAS_QUANTLIB]:
    points = [{"case": name, "particles": count} for count in accuracy_counts]
    runs = replicate(one_run, points, repetitions=repetitions, seed=seed)
    errors = 1e4 * runs.groupby("particles").error.agg(lambda e: (e**2).mean() ** 0.5)
    if name in cases:
        times = race(
            {count: cold(count, steps, **cases[name]) for count in errors.index}, 3
        ).median()
    else:  # QuantLib's time is proportional to its paths, or a little worse.
        times = median["QuantLib"] * errors.index / particles
    curves.append(theory.series("accuracy", name, times, errors))
    if failed := runs.error.isna().groupby([runs.particles, runs.repetition]).any().sum():
        say(f"{name}: {failed} of {len(points) * repetitions} runs failed, and are left out.")

# %% [markdown]
# ## Grid against grid
#
# `calibrate_pde` against QuantLib's `HestonSLVFDMModel` on 201 by 201 nodes, in the flat market
# with the ordinary driver, each on one thread. QuantLib runs with the steps of its own test, and
# again with far fewer, which costs it no accuracy here. Our time includes a second, coarser
# solution for the error estimate. Every leverage is repriced by the same backward solver, on nodes
# that neither calibration used, at strikes from the 5% to the 95% quantile.

# %%
solvers = {f"lsvcore, resolution {r:g}": benchmark.cold_grid(market, ordinary, r) for r in (0.5, 1)}
solved = {name: solve() for name, solve in solvers.items()}
with benchmark.one_thread():
    grid_seconds = race(solvers, 5 * rounds).median()
for name in quantlib.FDM_STEPS if benchmark.HAS_QUANTLIB else ():
    rival, found = f"QuantLib, {name}", []

    def solve(name=name, found=found):
        found.append(quantlib.calibrate_fdm(market, ordinary, 1.0, name))

    grid_seconds[rival] = race({rival: solve}, rounds).median().item()
    solved[rival] = quantlib.with_leverage(solved["lsvcore, resolution 1"], found[0])
strikes = market.quantile(1.0, extras.LEVELS)
grids = grid_seconds.to_frame("seconds").assign(ratio=grid_seconds / grid_seconds.iloc[1])
grids["RMS error, bp"] = [
    1e4 * (each.smile(strikes, method="pde").error ** 2).mean() ** 0.5 for each in solved.values()
]
for library, rows in grids.groupby(grids.index.str.split(",").str[0], sort=False):
    curves.append(theory.series("grids", library, rows.seconds, rows["RMS error, bp"]))
grids.round(2)

# %% [markdown]
# ## Reading and fitting quotes
#
# A synthetic chain the size of a full SPX one, or a long table of your own in `chain_file`, is read
# and fitted. We set that beside a calibration with ten times the particles of the race.

# %%
warnings.simplefilter("ignore", lsv.QuoteWarning)
days = np.linspace(2, 42, chain_expiries) ** 2 // 1
chain = pd.read_csv(chain_file) if chain_file else synthetic.chain(seed, days=days, strikes=80)
fits = {copies: benchmark.fit_quotes(chain, copies) for copies in (1, 10)}
fits[1]()  # Loads the compiled code.
timed = race(fits | {"calibration": cold(10 * particles, steps)}, rounds).median()
say(
    f"{len(chain):,} rows take {timed[1]:.2f} s, or {timed[1] / timed['calibration']:.2f} of a "
    f"calibration with {10 * particles:,} particles. Ten times the rows take "
    f"{timed[10] / timed[1]:.1f} times as long, and "
    f"{benchmark.peak_bytes(fits[10]) / benchmark.peak_bytes(fits[1]):.1f} times the memory."
)

# %% [markdown]
# ## Starting up
#
# Numba compiles the engine once on each machine and keeps the result on disk.

# %%
start_up = benchmark.start_up(rounds + 1)
ratio = start_up["import and calibrate"].median() / start_up["import libraries"].median()
say(f"A new process imports lsvcore and calibrates in {ratio:.1f} times the libraries' own import.")
if time_compilation:
    start_up["first ever: compile too"] = benchmark.compile_seconds()
curves.append(spread("start-up", start_up))

# %%
table = pd.concat(curves, ignore_index=True)
table = labelled(table, black_scholes=market, heston=heston, driver=driver, kernel=kernel)
figure = figures.speed(table)
sizes = f"{profile} profile: N = {particles:,}, M = {steps}, medians; rounds = {rounds}"
save_result("extra_speed", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours
#
# "Comparable" has no number, so we take it as within a factor of ten. The paper itself warns that
# this depends on the implementation, and ours lies so near ten that the machine can decide it.

# %%
claims.judge("extra_speed", table)

# %%
claims.by_reading("extra_speed", table)

# %% [markdown]
# ## Exercises
#
# **1.** Why does panel (b) flatten at small $N$?
#
# <details><summary>Answer</summary>
#
# The grid has as many nodes for any $N$, so the fit and Python's work between steps cost the same.
# The smallest run in the table above shows about how much.
#
# </details>
#
# **2.** Why are two threads less than twice as fast as one?
#
# <details><summary>Answer</summary>
#
# Every step waits for one regression, which runs on one thread. Our guess is that this is most of
# it. Independent calibrations are better
# run in separate processes, as this study's sweeps are.
#
# </details>

# %% [markdown]
# ---
#
# Previous: [Extra: calibrate to your own quotes](extra_market_quotes.ipynb)
