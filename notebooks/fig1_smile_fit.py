# %% [markdown]
# # Figure 1: does the model fit the smile?
#
# Section 5 of the paper claims that 1,000 particles already reprice the market with a small error,
# and that with 100,000 the two smiles can hardly be told apart, out to ten years.
#
# New to the subject? [Start here](start_here.ipynb) explains the model in a page.

# %% tags=["parameters"]
profile = "standard"
particle_counts = [1000, 10_000, 100_000]
steps = 500
repetitions = 16
seed = 1

# %% [markdown]
# ## One run
#
# If the calibration works, the particles' final spots $X^1, \dots, X^N$ are a sample from the
# market's own law, so their average payoff is the market's call price:
#
# $$ C(T, K) \approx \frac{1}{N} \sum_{n=1}^N (X^n - K)^+ . $$
#
# We turn both sides into implied volatilities. Plotted against the strike $K$, that is the *smile*.
# `variance_reduction=False` asks for this plain average.

# %%
import lsvcore as lsv
from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import DRIVER, ESTIMATOR, MARKETS
from lsvcore.study.summaries import summarise

model = lsv.calibrate(
    MARKETS["Black-Scholes"], DRIVER, 1.0, 10_000, steps, estimator=ESTIMATOR, seed=seed
)
model.smile([0.8, 1.0, 1.2], variance_reduction=False)

# %% [markdown]
# The standard error is largest at the low strike. A call that is deep in the money pays nearly
# $X - K$, so it carries all the noise of the mean of $X$, while its price hardly depends on
# volatility. At the 5% strike that noise drowns everything else. So the figure uses the default:
# the same particles, but puts at low strikes, and the known mean of $X$ as a control variate.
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
    {
        "market": market,
        "maturity": maturity,
        "particles": particles,
        "steps": steps,
        "variance_reduction": True,
        "strikes": experiments.central_strikes(MARKETS[market], maturity, 13),
    }
    for market, maturity in panels
    for particles in particle_counts
]
runs = replicate(experiments.smile, points, repetitions=repetitions, seed=seed)
keys = ["market", "maturity", "particles", "strike", "market_vol"]
table = summarise(runs, keys, "error", "abs_error", "call_abs_error")
first = runs[runs.repetition == 0]
table["first_run_vol"], table["first_run_vol_se"] = first[["model_vol", "std_error"]].to_numpy().T

figure = figures.smiles(table, "particles", "N = {:,}", "Figure 1. The fit of the smile")
sizes = f"{profile} profile: N up to {max(particle_counts):,}, M = {steps}, {repetitions} runs"
save_result("fig1_smile_fit", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours

# %%
claims.judge("fig1_smile_fit", table)

# %% [markdown]
# Is what remains noise or bias? This table, in bp and averaged over the strikes, splits the error
# at the largest $N$ into the bias and the scatter between runs. The last column is the error from
# plain averages of calls, which the paper's text describes: it is many times the bias.

# %%
largest = table[table.particles == max(particle_counts)]
split = largest.assign(bias=largest.error.abs(), scatter=largest.error_sd)
columns = ["bias", "scatter", "abs_error", "call_abs_error"]
(1e4 * split.groupby(["market", "maturity"])[columns].mean()).round(1)

# %% [markdown]
# ## Exercises
#
# **1.** Drop `variance_reduction=False` from the first cell. Which standard error shrinks most?
#
# <details><summary>Answer</summary>
#
# The lowest strike's. The default prices the put there, which is out of the money and so does not
# carry the noise of the mean spot.
#
# </details>
#
# **2.** By what factor must $N$ grow to halve the scatter?
#
# <details><summary>Answer</summary>
#
# Four, since it falls like $1/\sqrt{N}$: see [Figure 6](fig6_particles.ipynb). The bias that comes
# from the time step and from the kernel's width does not fall with $N$ at all.
#
# </details>
