# %% [markdown]
# # Extra: a kernel with nothing to tune
#
# The paper leaves the choice of kernel open. Its fixed one misses at short maturities, and needs a
# floor on the variance that changes the model. `AdaptiveRidge`, the default here, chooses from the
# cloud at each step. We compare it with the paper's kernel, the local average and QuantLib.

# %% tags=["parameters"]
profile = "standard"
maturities = [0.1, 1.0]
particles = 40_000
paths = 20_000
repetitions = 5
quantlib_steps = 500
seed = 1

# %% [markdown]
# ## Why one width cannot do
#
# After five weeks the Heston cloud is a few percent wide, and after ten years it spans a factor of
# a thousand. The paper's bells are 0.32 wide throughout. `AdaptiveRidge` changes three things.
#
# **The coordinate.** It replaces each spot by the normal score of its rank,
# $z = \Phi^{-1}(\text{rank} / N)$. In $z$ every cloud is a standard normal one.
#
# **The scale.** The leverage divides by the estimate $m$, so what matters is the relative error,
# most of all where $m$ is tiny. It fits $\log m$, by asking of every bell $\phi$ that
#
# $$ \frac{1}{N} \sum_n \Big( \frac{Y^n}{m(z^n)} - 1 \Big) \, \phi(z^n) \approx 0 . $$
#
# That is the calibration condition itself: near any spot, the variance averages to Dupire's.
#
# **The penalty and the width** follow from the ratio of noise to signal in the cloud.
#
# Here are both estimates on a young cloud, beside plain averages over slices of it.

# %%
import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study import benchmark, extras
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import extras as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import DRIVER, ESTIMATOR, MARKETS
from lsvcore.study.summaries import say, summarise

cloud = lsv.calibrate(MARKETS["Heston"], DRIVER, maturity=0.1, particles=particles, seed=seed).cloud
for estimator in (ESTIMATOR, lsv.AdaptiveRidge()):
    cloud[type(estimator).__name__] = estimator.fit(cloud.spot, cloud.variance)(cloud.spot)
slices = pd.qcut(cloud.spot, [0, 0.1, 0.3, 0.6, 0.8, 0.9, 0.97, 1], precision=2)
cloud.groupby(slices, observed=True)[["variance", "KernelRidge", "AdaptiveRidge"]].mean().round(4)

# %% [markdown]
# ## The errors
#
# All three of our estimators get the time steps that `calibrate` chooses. With `floor=0` the driver
# is the true CIR process. It breaks Feller's condition badly and spends most of its time near zero,
# so that case is much noisier. QuantLib has no floor either. It gets equal steps and one run, since
# it is slow, and its own finite differences reprice its leverage. That leverage can come out
# infinite or NaN with this driver, and its curve is then missing.

# %%
grid = [
    {"market": market, "maturity": maturity, "particles": particles, "paths": paths}
    for market in MARKETS
    for maturity in maturities
]
cases = [(method, DRIVER.floor) for method in extras.ESTIMATORS] + [("AdaptiveRidge", 0.0)]
points = [point | {"method": method, "floor": floor} for point in grid for method, floor in cases]
runs = replicate(extras.fresh_errors, points, repetitions=repetitions, seed=seed)
if benchmark.HAS_QUANTLIB:
    points = [p | {"method": extras.QUANTLIB, "floor": 0.0, "steps": quantlib_steps} for p in grid]
    runs = pd.concat([runs, replicate(extras.fresh_errors, points, repetitions=1, seed=seed)])
else:
    say("**QuantLib is not installed, so its curves are missing.** `pip install QuantLib`")
runs["series"] = runs.method + np.where(runs.floor > 0, "", ", no floor")
table = summarise(runs, ["market", "maturity", "series", "quantile"], "error")

figure = figures.errors_by_strike(table)
sizes = (
    f"{profile} profile: N = {particles:,}, {paths:,} paths, {repetitions} runs "
    f"(QuantLib: one run of {quantlib_steps} steps)"
)
save_result("extra_adaptive_kernel", figure, table, sizes=sizes)

# %% [markdown]
# The mean and the worst of the error over strikes, in bp, after averaging over runs. The standard
# error says how much of that can be noise. An empty cell is a run whose leverage was not finite.

# %%
by_case = table.assign(size=table.error.abs()).groupby(["series", "market", "maturity"], sort=False)
summary = by_case.agg(mean=("size", "mean"), worst=("size", "max"), s_e=("error_se", "mean"))
(1e4 * summary).round(1).unstack("maturity").swaplevel(axis=1).sort_index(axis=1)

# %% [markdown]
# ## Exercises
#
# **1.** In the first cell, multiply `cloud.spot` by 5,000 before fitting. Which estimate changes?
#
# <details><summary>Answer</summary>
#
# Only the paper's. Ranks do not depend on units, and neither does a relative error.
#
# </details>
#
# **2.** The local average does well too, with a floor. What does it rely on that ours does not?
#
# <details><summary>Answer</summary>
#
# A bandwidth formula in the market's volatility, with a constant chosen by experience, and a floor
# on its estimate that is in the units of $Y$.
#
# </details>
