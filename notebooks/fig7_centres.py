# %% [markdown]
# # Figure 7: how many centres does the fit need?
#
# The estimate is a sum of bell curves, one at each of $J$ centres. Section 5 claims that the error
# falls steeply with $J$ and levels off near 80. With the kernel as we read it, the fall ends
# sooner.
#
# **Assumes:** the centres and the matrix $R$ of [Build it yourself](build_it_yourself.ipynb), and
# the readings of [Figure 3](fig3_ghl_smile.ipynb). The paper calls the number of centres $L$; here
# $L$ is always the leverage.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
centre_counts = [1, 2, 5, 10, 20, 40, 80, 100]
particles = 50_000
steps = 500
repetitions = 5
reading_particles = 10_000
reading_repetitions = 2
seed = 1
# Your own settings: fields that replace the paper's, as in {"rho": 0.0}. The figure then says so,
# and passes no verdict. The text goes on describing the paper's settings.
driver = {}
heston = {}
black_scholes = {}
kernel = {}

# %% [markdown]
# ## How many centres are really different?
#
# With centres $Z_j$ at the cloud's percentiles, the estimate is
#
# $$ f(x) = \sum_{j=1}^J \beta_j \, k(Z_j, x), \qquad k(z, x) = e^{-(x - z)^2 / 0.2} . $$
#
# Each bell is about as wide as the whole cloud, so neighbouring bells are nearly the same function.
# The rank of the matrix $R_{ij} = k(Z_i, Z_j)$ counts how many a computer can tell apart.

# %%
import dataclasses

import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study import claims
from lsvcore.study.artifacts import save_result
from lsvcore.study.experiments import (
    measures_misfit,
)
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import (
    BASELINE,
    LSTSQ,
    READINGS,
    labelled,
    read_as,
    with_changes,
)
from lsvcore.study.summaries import excess_over, summarise

driver, heston, black_scholes, kernel = with_changes(
    driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel
)
names = ["Black-Scholes", "Heston"]


def market_named(name):
    return {"Black-Scholes": black_scholes, "Heston": heston}[name]


cloud = measures_misfit(lsv.calibrate)(
    black_scholes, driver, 1.0, 10_000, steps, estimator=kernel, seed=seed
).cloud


def rank(J, variance):
    z = np.quantile(cloud.spot / black_scholes.forward(1.0), np.arange(1, J + 1) / (J + 1))
    return int(np.linalg.matrix_rank(np.exp(-((z[:, None] - z) ** 2) / (2 * variance))))


{f"J = {J}": rank(J, kernel.variance) for J in (5, 10, 20, 40, 80)}

# %% [markdown]
# ## The figure
#
# The top row is the paper's figure: the error of the one-year implied volatility at the money, with
# the standard deviation between runs. The bottom row is the same under each reading of the paper,
# from ten centres on. The sweep has `centre_counts`, and the kernel's own number of centres.


# %%
@measures_misfit
def one_run(seed, market, centres, particles, reading):
    target, options = (
        market_named(market),
        read_as(reading, dataclasses.replace(kernel, centres=centres)),
    )
    model = lsv.calibrate(target, driver, 1.0, particles, steps, seed=seed, **options)
    error = model.smile([target.spot], variance_reduction=False).error[0]
    return {"error": error, "abs_error": abs(error)}


grid = [
    {"market": market, "centres": J}
    for market in names
    for J in sorted({*centre_counts, kernel.centres})
]
points = [point | {"particles": particles, "reading": BASELINE} for point in grid]
runs = replicate(one_run, points, repetitions=repetitions, seed=seed)
points = [
    point | {"particles": reading_particles, "reading": reading}
    for point in grid
    for reading in READINGS
    if point["centres"] >= min(10, kernel.centres)
]
readings = replicate(one_run, points, repetitions=reading_repetitions, seed=seed)
runs = pd.concat([runs.assign(part="figure"), readings.assign(part="readings")], ignore_index=True)
cases = ["part", "market", "reading", "particles"]
runs["excess"] = excess_over(runs, runs.centres == kernel.centres, *cases)
table = summarise(runs, [*cases, "centres"], "abs_error", "error", "excess")
table = labelled(table, driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel)

figure = figures.centre_sweep(table)
sizes = (
    f"{profile} profile: N = {particles:,}, M = {steps}, {repetitions} runs "
    f"(bottom row: N = {reading_particles:,}, {reading_repetitions} runs)"
)
save_result("fig7_centres", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours
#
# The paper's points are means of 100 runs, so they can show a change of 15%. "Near 80" means
# settled by 80, and not yet at 20 or 40. The fall need not be steady: in (b) the error at 10
# centres is already about as low as at 100, and higher again at 20.

# %%
claims.judge("fig7_centres", table)

# %%
claims.by_reading("fig7_centres", table).filter(like="J =")

# %% [markdown]
# ## Where does the error stop falling, and why?
#
# The error can stop only where the fit stops changing. So fit the one cloud above with more and
# more centres, and measure the distance to the fit with 100, in percent of the mean of $Y$.

# %%
x, y = cloud.spot.to_numpy() / black_scholes.forward(1.0), cloud.variance.to_numpy()


def change(reading, J):
    estimator = read_as(reading, kernel)["estimator"]
    fewer, all_ = (dataclasses.replace(estimator, centres=n).fit(x, y)(x) for n in (J, 100))
    return 100 * np.std(fewer - all_) / y.mean()


compared = [BASELINE, "deviation 0.1", LSTSQ]
changes = {J: {reading: change(reading, J) for reading in compared} for J in (5, 10, 20, 40, 80)}
pd.DataFrame(changes).rename_axis(columns="J").round(1)

# %% [markdown]
# With our solver the fit has all but stopped soon after $J$ passes the rank. Narrower bells have a
# higher rank and go on for longer, and the bottom row of the figure shows their error doing the
# same. `lstsq` also goes on changing, on the very same bells. That costs it much in the wings, as
# in [Table 1](table1_errors.ipynb), but little at the money. What the paper's runs met, we do not
# know.

# %% [markdown]
# ## Exercises
#
# **1.** With $J = 1$, what shape does the estimate have, and why is the volatility so far off?
#
# <details><summary>Answer</summary>
#
# One bell at the median. It is smallest in the tails, while the cloud in
# [Figure 5](fig5_ridge.ipynb) has its largest $Y$ in the left tail. There the leverage is too high.
#
# </details>

# %% [markdown]
# **2.** What happens to the rank if the kernel's variance is a tenth as large?

# %% tags=["solution"]
# It about doubles. The bells are three times narrower, so more fit side by side.
rank(80, kernel.variance), rank(80, kernel.variance / 10)

# %% [markdown]
# ---
#
# Previous: [Table 1: the error at each strike](table1_errors.ipynb)
#
# Next: [Figure 8: are the two floors needed?](fig8_truncation.ipynb)
