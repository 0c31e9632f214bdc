# %% [markdown]
# # Figure 2: is it more than local volatility?
#
# A local-volatility model fits the smile too, so Figure 1 alone proves little. Section 5 claims
# that the calibrated model prices options on realised variance very differently, and that those
# prices settle as the number of particles grows.

# %% tags=["parameters"]
profile = "standard"
particle_counts = [1000, 10_000, 100_000]
steps = 500
repetitions = 10
seed = 1

# %% [markdown]
# ## One run
#
# The *quadratic variation* of a path is the sum of its squared log-returns, its realised variance.
# A call on it pays
#
# $$ \Big( \sum_{i} (\log X_{i+1} - \log X_i)^2 - K \Big)^+ . $$
#
# It depends on the whole path, which vanilla prices do not fix. In the Black-Scholes model every
# path has the variation $\sigma^2 T = 0.09$, so a call struck there is worth nearly nothing. With a
# random variance it is not. A constant $Y$ gives the local-volatility model, by the same engine.

# %%
import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import DRIVER, ESTIMATOR, MARKETS
from lsvcore.study.summaries import summarise

market = MARKETS["Black-Scholes"]
for name, driver in [("local vol", lsv.ConstantVariance()), ("LSV", DRIVER)]:
    model = lsv.calibrate(market, driver, 1.0, 10_000, steps, estimator=ESTIMATOR, seed=seed)
    print(f"{name:>9}: {np.maximum(model.cloud.quadratic_variation - 0.09, 0).mean():.4f}")

# %% [markdown]
# ## The figure

# %%
shared = {"steps": steps, "strikes": np.linspace(0, 0.3, 21).round(3).tolist()}
cases = [(experiments.RIDGE, particles) for particles in particle_counts]
cases.append((experiments.LOCAL_VOL, max(particle_counts)))
points = [
    {"market": market, "method": method, "particles": particles, **shared}
    for market in MARKETS
    for method, particles in cases
]
runs = replicate(experiments.variation_calls, points, repetitions=repetitions, seed=seed)
is_local = runs.method == experiments.LOCAL_VOL
runs["model"] = runs.method.where(is_local, runs.particles.map("LSV, N = {:,}".format))
table = summarise(runs, ["market", "model", "strike"], "price")
closed_form = (table.market == "Black-Scholes") & (table.model == experiments.LOCAL_VOL)
table["exact_price"] = pd.Series(np.maximum(0.09 - table.strike, 0)).where(closed_form)

figure = figures.variation_calls("Figure 2. Calls on the quadratic variation", {"T = 1": table})
sizes = f"{profile} profile: N up to {max(particle_counts):,}, M = {steps}, {repetitions} runs"
save_result("fig2_quadratic_variation", figure, table, sizes=sizes)

# %% [markdown]
# The curves for different $N$ lie on top of each other, and above local volatility's. The gap is
# wide in (a). It is narrow in (b), where a steep local volatility already spreads the variation
# out. In (a) the simulated local-volatility price rounds off the corner of the closed form, because
# a finite number of returns measures variance with a little noise.
#
# ## The paper's claims beside ours

# %%
claims.judge("fig2_quadratic_variation", table)

# %% [markdown]
# ## Exercises
#
# **1.** All the curves of a panel start from one point at $K = 0$. Why?
#
# <details><summary>Answer</summary>
#
# That option pays the variation itself, whose mean is $-2 E[\log X_T]$ for any continuous
# martingale that starts at 1. It depends only on the law of $X_T$, which all the models share.
#
# </details>
#
# **2.** Repeat the first cell with `dataclasses.replace(DRIVER, mixing=0.5)`, which halves the vol
# of vol. Where does the price land?
#
# <details><summary>Answer</summary>
#
# Between the two. The mean variation is the same, but it is less spread out, and a call is convex.
#
# </details>
