# %% [markdown]
# # Figure 7: how many centres does the fit need?
#
# The estimate is a sum of bell curves, one at each of $L$ centres. Section 5 claims that the error
# falls steeply with $L$ and levels off near 80. We see the fall, but it ends much sooner.

# %% tags=["parameters"]
profile = "standard"
centre_counts = [1, 2, 5, 10, 20, 40, 80, 100]
particles = 100_000
steps = 500
repetitions = 12
reading_particles = 30_000
reading_repetitions = 4
seed = 1

# %% [markdown]
# ## How many centres are really different?
#
# With centres $Z_j$ at the cloud's percentiles, the estimate is
#
# $$ f(x) = \sum_{j=1}^L \beta_j \, k(Z_j, x), \qquad k(z, x) = e^{-(x - z)^2 / 0.2} . $$
#
# Each bell is about as wide as the whole cloud, so neighbouring bells are nearly the same function.
# The rank of the matrix $R_{ij} = k(Z_i, Z_j)$ counts how many a computer can tell apart.

# %%
import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import BASELINE, DRIVER, ESTIMATOR, MARKETS, READINGS
from lsvcore.study.summaries import excess_over, summarise

market = MARKETS["Black-Scholes"]
cloud = lsv.calibrate(market, DRIVER, 1.0, 10_000, steps, estimator=ESTIMATOR, seed=seed).cloud
for count in (5, 10, 20, 40, 80):
    z = np.quantile(cloud.spot, np.arange(1, count + 1) / (count + 1))
    print(f"L = {count:>2}: rank {np.linalg.matrix_rank(np.exp(-((z[:, None] - z) ** 2) / 0.2))}")

# %% [markdown]
# ## The figure
#
# The top row is the paper's figure: the error of the one-year implied volatility at the money, with
# the standard deviation between runs. The bottom row, with fewer particles, asks whether another
# reading of the paper's kernel or time step would move the plateau out to 80.

# %%
grid = [
    {"market": market, "centres": centres, "ridge": 1e-9, "steps": steps, "strikes": [1.0]}
    for market in MARKETS
    for centres in centre_counts
]
points = [point | {"particles": particles, "reading": BASELINE} for point in grid]
runs = replicate(experiments.smile, points, repetitions=repetitions, seed=seed)
points = [
    point | {"particles": reading_particles, "reading": reading}
    for point in grid
    for reading in READINGS
]
readings = replicate(experiments.smile, points, repetitions=reading_repetitions, seed=seed)
runs = pd.concat([runs.assign(part="figure"), readings.assign(part="readings")], ignore_index=True)
cases = ["part", "market", "reading", "particles"]
runs["excess"] = excess_over(runs, runs.centres == max(centre_counts), *cases)
table = summarise(runs, [*cases, "centres"], "abs_error", "error", "excess")

figure = figures.centre_sweep(table)
sizes = (
    f"{profile} profile: N = {particles:,}, M = {steps}, {repetitions} runs "
    f"(bottom row: N = {reading_particles:,}, {reading_repetitions} runs)"
)
save_result("fig7_centres", figure, table, sizes=sizes)

# %% [markdown]
# Once $L$ passes the rank above, new centres add almost nothing, and the error stops falling. A
# narrower kernel needs more centres and moves the plateau to the right, toward the paper's. The
# time step does not move it. The paper may have used a narrower kernel than its text suggests, or
# met the rounding errors of its normal equations, which we do not solve as printed. We do not know.
#
# ## The paper's claims beside ours

# %%
claims.judge("fig7_centres", table)

# %% [markdown]
# ## Exercises
#
# **1.** With $L = 1$, what shape does the estimate have, and why is the volatility so far off?
#
# <details><summary>Answer</summary>
#
# One bell at the median. It is smallest in the tails, while the true $E[Y \mid X]$ is largest in
# the left tail. There the leverage is far too high.
#
# </details>
#
# **2.** Change `0.2` to `0.02` in the first cell. What happens to the rank?
#
# <details><summary>Answer</summary>
#
# At $L = 80$ it about doubles. The bells are three times narrower, so more fit side by side.
#
# </details>
