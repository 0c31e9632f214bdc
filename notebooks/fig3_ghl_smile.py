# %% [markdown]
# # Figure 3: kernel ridge against the local average
#
# The established particle method, by Guyon and Henry-Labordère, estimates the conditional
# expectation by a local average. Section 5 claims that kernel ridge gives the same smile, even when
# only 1,000 particles are used to calibrate.

# %% tags=["parameters"]
profile = "standard"
particles = 1000
paths = 50_000
steps = 500
repetitions = 12
seed = 1

# %% [markdown]
# ## One run
#
# The Nadaraya-Watson estimator averages the $Y$ of the particles within a *bandwidth* $h$ of $x$:
#
# $$ E[Y \mid X = x] \approx
#    \frac{\sum_n Y^n \, w((X^n - x)/h)}{\sum_n w((X^n - x)/h)},
#    \qquad w(u) = (1 - u^2)^2 \text{ for } |u| < 1 . $$
#
# It is local, while kernel ridge fits one curve to the whole cloud. Its bandwidth and knots follow
# Guyon and Henry-Labordère as secondary sources report them.
#
# A smile read from 1,000 particles would be mostly noise. So we calibrate with them, freeze the
# leverage, and price with many fresh paths. In the paper the extra paths move along with the 1,000
# but play no part in the regression, which comes to the same thing.

# %%
import lsvcore as lsv
from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import DRIVER, MARKETS, READINGS
from lsvcore.study.summaries import summarise

model = lsv.calibrate(
    MARKETS["Heston"], DRIVER, 1.0, particles, steps, estimator=lsv.NadarayaWatson(), seed=seed
)
model.smile([0.8, 1.0, 1.2], paths=paths, seed=seed)

# %% [markdown]
# Fresh paths use control variates by default, so that `std_error` is small. It covers only the
# pricing paths. The leverage has noise of its own, from the few particles, and it takes
# repeated calibrations to see it.
#
# ## The figure
#
# The top row is the paper's figure, from one calibration. The bottom row averages over many. The
# local-volatility model needs no regression, so its error is that of the time step alone.

# %%
shared = {
    market: {
        "market": market,
        "maturity": 1.0,
        "particles": particles,
        "paths": paths,
        "steps": steps,
        "variance_reduction": True,
        "strikes": experiments.central_strikes(MARKETS[market], 1.0, 13),
    }
    for market in MARKETS
}
methods = [experiments.RIDGE, experiments.LOCAL_AVERAGE, experiments.LOCAL_VOL]
points = [shared[market] | {"method": method} for market in MARKETS for method in methods]
runs = replicate(experiments.smile, points, repetitions=repetitions, seed=seed)
table = summarise(runs, ["market", "maturity", "method", "strike", "market_vol"], "error")
first = runs[runs.repetition == 0]
table["first_run_vol"], table["first_run_vol_se"] = first[["model_vol", "std_error"]].to_numpy().T

figure = figures.smiles(table, "method", "{}", "Figure 3. Two estimators, and local volatility")
sizes = f"{profile} profile: N = {particles:,}, {paths:,} paths, M = {steps}, {repetitions} runs"
save_result("fig3_ghl_smile", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours

# %%
claims.judge("fig3_ghl_smile", table)

# %% [markdown]
# ## Why is kernel ridge's smile too high?
#
# The leverage divides by the estimate, and $1/m$ is convex: an estimate that is too low adds more
# variance than an equally high one takes away. With so few particles kernel ridge is noisy in the
# tails, and fresh paths feel all of that noise. So the gap should close with more particles, and
# not with another reading of the paper's kernel or step. This is the mean error over the strikes,
# in bp, in the Heston market. (The local average has the same effect, but its smoothing pulls the
# other way.)

# %%
base = shared["Heston"] | {"paths": min(paths, 100_000), "method": experiments.RIDGE}
points = [base | {"reading": reading} for reading in READINGS]
points.append(points[0] | {"particles": 10 * particles})
causes = replicate(experiments.smile, points, repetitions=repetitions, seed=seed)
by_run = 1e4 * causes.groupby(["reading", "particles", "repetition"], sort=False).error.mean()
by_run.groupby(["reading", "particles"], sort=False).agg(["mean", "sem"]).round(1)

# %% [markdown]
# ## Exercises
#
# **1.** Try `lsv.NadarayaWatson(bandwidth=30)` in the first cell. What does a very wide window do?
#
# <details><summary>Answer</summary>
#
# It flattens the estimate toward the overall mean of $Y$. The leverage then no longer undoes the
# driver's own skew, and the model's smile is steeper than the market's.
#
# </details>
#
# **2.** Why does a smile from the calibration's own particles not show this upward bias as much?
#
# <details><summary>Answer</summary>
#
# Those particles made the estimate. Where it is low by chance, their own $Y$ is low too, so the
# ratio $Y / m$ stays near 1 on average. Fresh paths have no such luck.
#
# </details>
