# %% [markdown]
# # Figure 4: do the two estimators give the same paths?
#
# Two models can share a smile and still move differently. Section 5 claims that kernel ridge and
# the local average also agree on options on realised variance, and that both differ from local
# volatility. We find that they agree, but that it takes more than the paper's 1,000 particles.

# %% tags=["parameters"]
profile = "standard"
particles = 1000
more_particles = 30_000
paths = 50_000
steps = 500
repetitions = 8
seed = 1

# %% [markdown]
# ## One run
#
# The option is that of [Figure 2](fig2_quadratic_variation.ipynb), a call on the sum of squared
# log-returns,
#
# $$ \Big( \sum_{i} (\log X_{i+1} - \log X_i)^2 - K \Big)^+ , $$
#
# and the set-up is that of [Figure 3](fig3_ghl_smile.ipynb): few particles calibrate, and many
# fresh paths price.

# %%
import numpy as np

import lsvcore as lsv
from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import BASELINE, DRIVER, ESTIMATOR, MARKETS, READINGS
from lsvcore.study.summaries import summarise

call = lsv.QuadraticVariationCall(strike=0.09, maturity=1.0)
for estimator in (ESTIMATOR, lsv.NadarayaWatson()):
    model = lsv.calibrate(
        MARKETS["Black-Scholes"], DRIVER, 1.0, particles, steps, estimator=estimator, seed=seed
    )
    print(f"{type(estimator).__name__:>14}: {model.price(call, paths=paths, seed=seed)}")

# %% [markdown]
# ## The figure
#
# The top row has the paper's number of calibration particles, and the bottom row has more.

# %%
shared = {"paths": paths, "steps": steps, "strikes": np.linspace(0, 0.3, 21).round(3).tolist()}
methods = [experiments.RIDGE, experiments.LOCAL_AVERAGE, experiments.LOCAL_VOL]
points = [
    {"market": market, "method": method, "particles": count, **shared}
    for count in (particles, more_particles)
    for market in MARKETS
    for method in methods
]
runs = replicate(experiments.variation_calls, points, repetitions=repetitions, seed=seed)
runs = runs.rename(columns={"method": "model"})
table = summarise(runs, ["particles", "market", "model", "strike"], "price")
closed_form = (table.market == "Black-Scholes") & (table.model == experiments.LOCAL_VOL)
table["exact_price"] = np.where(closed_form, np.maximum(0.09 - table.strike, 0), np.nan)

rows = {f"N = {count:,}": part for count, part in table.groupby("particles")}
figure = figures.variation_calls("Figure 4. Quadratic variation under two estimators", rows)
sizes = f"{profile} profile: {paths:,} paths, M = {steps}, T = 1, {repetitions} runs"
save_result("fig4_ghl_quadratic_variation", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours
#
# They are judged on the top row.

# %%
claims.judge("fig4_ghl_quadratic_variation", table)

# %% [markdown]
# ## What goes wrong in (b)?
#
# Kernel ridge's curve has the right shape, but is lifted by a constant. That is the mark of a few
# paths with an enormous variation. A fresh path that falls below the small cloud finds an estimate
# that has dropped to its floor, and so a huge leverage. It falls further, Heston's local volatility
# rises as it does, and the path runs away toward zero. The smile hardly notices, since that path
# was far below every strike already. The local average stays flat outside the cloud, and is safe.
#
# This cell counts the runaways, in percent, under each reading of the paper. How far they run
# depends on the local volatility at spots near zero, and the paper does not say what it used there.

# %%
point = {"market": "Heston", "particles": particles, "steps": steps, "strikes": [4.0, 4.01]}
point |= {"paths": min(paths, 100_000), "method": experiments.RIDGE, "reading": BASELINE}
points = [point | {"reading": name} for name in READINGS if "scheme" not in READINGS[name]]
points += [point | {"particles": more_particles}, point | {"method": experiments.LOCAL_AVERAGE}]
causes = replicate(experiments.variation_calls, points, repetitions=repetitions, seed=seed)
spread = causes.pivot_table("price", ["method", "particles", "reading"], "strike")
(100 * (spread[4.0] - spread[4.01]) / 0.01).rename("paths with a variation above 4, %").round(3)

# %% [markdown]
# The arithmetic step is no cure. It takes some of those paths to exactly zero, where the variation
# is infinite. This many, out of the fresh paths of one run:

# %%
model = experiments.paper_model(seed, "Heston", particles, steps, reading="arithmetic step")
model.price(lsv.Vanilla(1.0, 1.0), paths=paths, seed=seed).counts["absorbed"]

# %% [markdown]
# ## Exercises
#
# **1.** What is the exact price at $K = 0$ in the Black-Scholes market?
#
# <details><summary>Answer</summary>
#
# $\sigma^2 T = 0.09$, whatever the driver, since the mean variation is fixed by the smile.
#
# </details>
#
# **2.** If the estimate at each particle were that particle's own $Y$, which curve would you get?
#
# <details><summary>Answer</summary>
#
# Local volatility's: $Y / m = 1$ on every path. A local average with too small a bandwidth does
# exactly this, and its smile gives no hint of it. This figure is the check that catches it.
#
# </details>
