# %% [markdown]
# # Figure 6: how fast does the error fall with more particles?
#
# The paper's theorem guarantees an error of order $N^{-1/4}$. Section 5 claims that in practice it
# falls like $N^{-1/2}$, as if the particles were independent, and gives the constants.

# %% tags=["parameters"]
profile = "standard"
particle_counts = [250, 500, 1000, 2000, 4000, 8000, 16_000, 32_000, 64_000]
steps = 500
repetitions = 40
seed = 1

# %% [markdown]
# ## What independent paths would give
#
# The mean of $N$ independent payoffs has the standard error $s / \sqrt{N}$. Dividing by *vega*, the
# change in price for a unit of volatility, turns that into implied volatility. The mean absolute
# value of a normal error is $\sqrt{2/\pi}$ of its deviation, so we expect
#
# $$ \text{error} \approx \frac{C}{\sqrt{N}}, \qquad
#    C = \sqrt{\frac{2}{\pi}} \; \frac{s}{\text{vega}} . $$
#
# `std_error` is $s / (\text{vega} \sqrt{N})$, so one local-volatility run predicts $C$.

# %%
import numpy as np

import lsvcore as lsv
from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import MARKETS
from lsvcore.study.summaries import summarise

for name, market in MARKETS.items():
    model = lsv.calibrate(market, lsv.ConstantVariance(), 1.0, 50_000, steps, seed=seed)
    noise = model.smile([1.0], variance_reduction=False).std_error[0]
    print(f"{name:>13}: independent paths give C = {noise * np.sqrt(2 / np.pi * 50_000):.3f}")

# %% [markdown]
# ## The figure
#
# The error is that of the one-year implied volatility at the money. As in the paper, the bars are
# the standard deviation between runs. On the log axis a bar stops at a tenth of its mean. Each $N$
# has its own seeds, so that the points are independent and the fit's standard error is honest.

# %%
import pandas as pd

shared = {"steps": steps, "strikes": [1.0]}
runs = pd.concat(
    replicate(
        experiments.smile,
        [{"market": market, "particles": particles, **shared} for market in MARKETS],
        repetitions=repetitions,
        seed=seed + particles,
    )
    for particles in particle_counts
)
table = summarise(runs, ["market", "particles"], "abs_error", "error")

figure = figures.particle_sweep(table)
sizes = f"{profile} profile: N up to {max(particle_counts):,}, M = {steps}, {repetitions} runs"
save_result("fig6_particles", figure, table, sizes=sizes)

# %% [markdown]
# The fitted constants are close to the prediction for independent paths. So most of this error is
# the plain Monte Carlo noise of the final average, and little of it comes from the interaction.
#
# ## The paper's claims beside ours

# %%
claims.judge("fig6_particles", table)

# %% [markdown]
# ## Exercises
#
# **1.** How many particles does a mean error of 1 bp take in the Black-Scholes market?
#
# <details><summary>Answer</summary>
#
# $N = (C / 10^{-4})^2$, about twenty million, and only if the bias is below 1 bp too. Variance
# reduction is the cheaper road.
#
# </details>
#
# **2.** Why is the constant smaller in the Heston market, though its smile is harder?
#
# <details><summary>Answer</summary>
#
# Its final spot is skewed to the left and has a thin right tail, so a call's payoff varies less.
# The constant measures the payoff's noise, not the difficulty of the calibration.
#
# </details>
