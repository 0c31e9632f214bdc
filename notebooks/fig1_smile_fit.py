# %% [markdown]
# # Figure 1: does the model fit the smile?
#
# Section 5 of the paper claims that 1,000 particles already reprice the market with a small error,
# and that with 100,000 the two smiles can hardly be told apart, out to ten years.
#
# **Assumes:** the smile and the three steps of [Start here](start_here.ipynb). Kernel ridge is the
# estimator of [Build it yourself](build_it_yourself.ipynb). Errors are in bp: hundredths of a
# percentage point of volatility.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
particle_counts = [1000, 10_000, 100_000]
steps = 500
repetitions = 10
seed = 1
# Your own settings: fields that replace the paper's, as in {"rho": 0.0}. The figure then says so,
# and passes no verdict. The text goes on describing the paper's settings.
driver = {}
heston = {}
black_scholes = {}
kernel = {}

# %% [markdown]
# ## One run
#
# If the calibration works, the particles' final spots $X^1, \dots, X^N$ are a sample from the
# market's own law, so their average payoff is the market's call price:
#
# $$ C(T, K) \approx \frac{1}{N} \sum_{n=1}^N (X^n - K)^+ . $$
#
# We turn both sides into implied volatilities. Plotted against the strike $K$, that is the *smile*.
# `variance_reduction=False` asks for this plain average. `one_run` is one repetition: the figure
# runs this very function, so you can edit it.

# %%
import numpy as np

import lsvcore as lsv
from lsvcore.study import claims
from lsvcore.study.artifacts import save_result
from lsvcore.study.experiments import central_strikes, measures_misfit
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import labelled, with_changes
from lsvcore.study.summaries import say, summarise

driver, heston, black_scholes, kernel = with_changes(
    driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel
)
names = ["Black-Scholes", "Heston"]


def market_named(name):
    return {"Black-Scholes": black_scholes, "Heston": heston}[name]


@measures_misfit
def one_run(seed, market, maturity, particles):
    target = market_named(market)
    model = lsv.calibrate(target, driver, maturity, particles, steps, estimator=kernel, seed=seed)
    strikes = central_strikes(target, maturity, 13)
    smile, plain = model.smile(strikes), model.smile(strikes, variance_reduction=False)
    return smile.assign(
        abs_error=smile.error.abs(),
        call_abs_error=plain.error.abs(),
        call_std_error=plain.std_error,
    )


example = one_run(seed, "Black-Scholes", 1.0, 10_000)
example[["strike", "market_vol", "model_vol", "std_error", "call_std_error"]][::4].round(4)

# %% [markdown]
# The plain average's standard error, in the last column, is largest at the low strike. A call that
# is deep in the money pays nearly $X - K$, so it carries all the noise of the mean of $X$, while
# its price hardly depends on volatility. At the 5% strike that noise drowns everything else. So the
# figure uses the default: the same particles, but puts at low strikes, and the known mean of $X$ as
# a control variate.
#
# ## The figure
#
# There are two markets: Black-Scholes, whose smile is flat at 30%, and Heston, whose smile is
# steep. Strikes run from the 5% to the 95% quantile of the final spot. The top row is the paper's
# figure, one run for each $N$. One run mixes noise with bias, so the bottom row averages the error
# over many: what is left there is bias.

# %%
panels = [("Black-Scholes", 1.0), ("Heston", 1.0), ("Heston", 4.0), ("Heston", 10.0)]
points = [
    {"market": market, "maturity": maturity, "particles": particles}
    for market, maturity in panels
    for particles in particle_counts
]
runs = replicate(one_run, points, repetitions=repetitions, seed=seed)
keys = ["market", "maturity", "particles", "strike", "market_vol"]
table = summarise(runs, keys, "error", "abs_error", "call_abs_error", "call_std_error")
first = runs[runs.repetition == 0]
table["first_run_vol"], table["first_run_vol_se"] = first[["model_vol", "std_error"]].to_numpy().T
table = labelled(table, driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel)

figure = figures.smiles(table, "particles", "N = {:,}", "Figure 1. The fit of the smile")
sizes = f"{profile} profile: N up to {max(particle_counts):,}, M = {steps}, {repetitions} runs"
save_result("fig1_smile_fit", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours
#
# The paper's text describes plain averages of calls, so `ours` is from those. Our figure's puts and
# control variates are a departure from it, listed with the other readings. Each threshold comes
# from the paper: a smile *matches* if its mean error is within that of the paper's own Table 1.
# `margin` says how far that can move.

# %%
claims.judge("fig1_smile_fit", table)

# %%
claims.by_reading("fig1_smile_fit", table).T

# %% [markdown]
# Where do plain averages go wrong? This is their mean absolute error at the largest $N$, in bp,
# from the lowest strike to the highest. It sits at the low strikes, most of all in the long panels.

# %%
largest = table[table.particles == max(particle_counts)]
largest = largest.assign(place=largest.groupby(["market", "maturity"]).cumcount() + 1)
by_strike = 1e4 * largest.pivot_table("call_abs_error", ["market", "maturity"], "place")
say(f"The lowest strike alone gives {by_strike.sum().iloc[0] / by_strike.sum().sum():.0%} of it.")
by_strike.rename_axis(columns="strike number").round().astype("Int64")

# %% [markdown]
# Is it noise or bias? This table, in bp and averaged over the strikes, splits our figure's error
# into the bias and the scatter between runs. Plain averages have the same particles, and so the
# same bias. `their noise` is the error that their standard error alone would give.

# %%
split = largest.assign(bias=largest.error.abs(), scatter=largest.error_sd)
split["their noise"] = (2 / np.pi) ** 0.5 * largest.call_std_error
columns = ["bias", "scatter", "abs_error", "call_abs_error", "their noise"]
split = split.groupby(["market", "maturity"])[columns].mean()
(1e4 * split).rename(columns={"call_abs_error": "plain averages"}).round(1)

# %% [markdown]
# ## Exercises
#
# **1.** How many more particles would plain averages of calls need, to be as precise as the
# default?

# %% tags=["solution"]
# The squared ratio of the standard errors: a great many at the lowest strike, few at the highest.
((example.call_std_error / example.std_error) ** 2).set_axis(example.strike)[::3].round(1)

# %% [markdown]
# **2.** By what factor must $N$ grow to halve the scatter?
#
# <details><summary>Answer</summary>
#
# Four, if it falls like $1/\sqrt{N}$, as it does in [Figure 6](fig6_particles.ipynb). The time step
# and the kernel are the same for any $N$, so their bias stays.
#
# </details>

# %% [markdown]
# ---
#
# Previous: [Build it yourself](build_it_yourself.ipynb)
#
# Next: [Figure 2: is it more than local volatility?](fig2_quadratic_variation.ipynb)
