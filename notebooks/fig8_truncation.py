# %% [markdown]
# # Figure 8: are the two floors needed?
#
# The paper's scheme holds both the variance and its estimated conditional expectation above 0.001.
# Section 5.1 claims that both floors are needed, and that the fit fails when either is too small or
# too large. We find that this holds for some of those cases and not for others.

# %% tags=["parameters"]
profile = "standard"
levels = [1e-5, 1e-4, 1e-3, 1e-2, 1e-1]
particles = 100_000
steps = 500
repetitions = 4
seed = 1

# %% [markdown]
# ## Where the floors act
#
# After each step the variance is raised to $\varepsilon_{CIR}$, and the estimate $m$ of
# $E[Y \mid X]$ is raised to $\varepsilon$ before anything is divided by it:
#
# $$ Y \leftarrow \max(Y, \varepsilon_{CIR}), \qquad
#    dX = \sigma(t, X) \sqrt{\frac{Y}{\max(m, \varepsilon)}} \; X \, dW . $$
#
# This driver spends much of its time near zero, so they are not rare events. A model counts them.

# %%
import pandas as pd

import lsvcore as lsv
from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import BASELINE, DRIVER, ESTIMATOR, MARKETS, READINGS
from lsvcore.study.summaries import summarise

market = MARKETS["Black-Scholes"]
lsv.calibrate(
    market, DRIVER, 1.0, 10_000, steps, estimator=ESTIMATOR, expectation_floor=1e-3
).counts

# %% [markdown]
# ## The figure
#
# In (a) only $\varepsilon_{CIR}$ moves, in (b) only $\varepsilon$, and in (c) both. The paper does
# not say which market it shows, so here are both.

# %%
moves = {
    claims.FLOOR_ON_Y: ["variance_floor"],
    claims.FLOOR_ON_EXPECTATION: ["expectation_floor"],
    claims.BOTH_FLOORS: ["variance_floor", "expectation_floor"],
}
base = {"steps": steps, "variance_floor": 1e-3, "expectation_floor": 1e-3}
strikes = {name: experiments.central_strikes(market, 1.0, 13) for name, market in MARKETS.items()}


def sweep(varied, levels, reading, particles):
    points = [
        {"market": market, "strikes": strikes[market], "particles": particles, "reading": reading}
        | base
        | dict.fromkeys(moves[varied], level)
        for market in MARKETS
        for level in levels
    ]
    runs = replicate(experiments.smile, points, repetitions=repetitions, seed=seed)
    return runs.assign(varied=varied, level=runs[moves[varied][0]])


keys = ["reading", "varied", "market", "level", "strike", "market_vol"]
runs = pd.concat(sweep(varied, levels, BASELINE, particles) for varied in moves)
table = summarise(runs, keys, "model_vol", "error", "y_floored", "expectation_floored")

figure = figures.truncation(table)
sizes = f"{profile} profile: N = {particles:,}, M = {steps}, {repetitions} runs"
save_result("fig8_truncation", figure, table, sizes=sizes)

# %% [markdown]
# A large $\varepsilon$ overrides an estimate that was right, and the model loses volatility. A
# small one lets the leverage explode wherever the estimate dips toward zero, which it does in the
# tails, and much more often once $\varepsilon_{CIR}$ is small too. So $\varepsilon$ is the floor
# that matters. On its own $\varepsilon_{CIR}$ hardly moves the smile. When it is large, $Y$ is
# nearly constant: the smile fits, but the model is close to local volatility.
#
# ## The paper's claims beside ours

# %%
claims.judge("fig8_truncation", table)

# %% [markdown]
# Would another reading of the paper make a large floor fail? This is the worst error, in bp, with
# the floors at the highest level. It uses at most 100,000 particles, so some of it is noise.

# %%
others = pd.concat(
    sweep(varied, [max(levels)], reading, min(particles, 100_000))
    for varied in (claims.FLOOR_ON_Y, claims.BOTH_FLOORS)
    for reading in READINGS
)
others = summarise(others, keys, "error")
others.groupby(["varied", "reading"], sort=False).error.agg(lambda e: round(1e4 * e.abs().max()))

# %% [markdown]
# ## Exercises
#
# **1.** With $\varepsilon = 0.1$ and $\varepsilon_{CIR} = 0.001$, estimate the Black-Scholes
# model's volatility by hand.
#
# <details><summary>Answer</summary>
#
# The floor binds nearly everywhere, so the mean variance is $0.3^2 \, E[Y] / 0.1$. With $E[Y]$ near
# 0.02 that is a volatility of about 13%, and less at the money, where the skew takes some away.
#
# </details>
#
# **2.** The smile in (c) fits well at 0.1. How would you show that this model is no use?
#
# <details><summary>Answer</summary>
#
# Price an option on quadratic variation, as in [Figure 2](fig2_quadratic_variation.ipynb). With $Y$
# held near its floor the price moves toward local volatility's. The floor has changed the model.
#
# </details>
