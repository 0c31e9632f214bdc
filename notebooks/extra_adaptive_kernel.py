# %% [markdown]
# # Extra: a kernel with nothing to tune
#
# The paper leaves the choice of kernel open. Its fixed one misses at short maturities, and it needs
# a floor on the variance, although a floor changes the model. `AdaptiveRidge`, the default here,
# chooses from the cloud at each step. We compare it with the paper's kernel, the local average and
# QuantLib, an open-source pricing library.
#
# `AdaptiveRidge` is ours, and lies outside the paper's theorems. They are about one fixed kernel
# and penalty, and a fit that is linear in $Y$. The evidence for it is numerical alone.
#
# **Assumes:** kernel ridge, from [Build it yourself](build_it_yourself.ipynb), and the floors of
# [Figure 8](fig8_truncation.ipynb). *Feller's condition*, $2 \kappa \theta \ge \eta^2$, is what
# keeps the CIR driver away from zero.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
maturities = [0.1, 1.0]
particles = 20_000
paths = 10_000
repetitions = 3
quantlib_steps = 500
single_maturities = [1.0]
single_paths = 100_000
single_papers = False  # Also the paper's driver with no floor, which takes many steps.
seed = 1
# Your own settings: fields that replace the paper's, as in {"rho": 0.0}. The figure then says so,
# and passes no verdict. The text goes on describing the paper's settings.
driver = {}
heston = {}
black_scholes = {}
kernel = {}

# %% [markdown]
# ## The trouble with one width
#
# The cloud starts narrow and grows very wide, as the next cell prints. The paper's bells have the
# width $\sqrt{0.1}$, or 0.32, throughout. Narrower ones fit early and miss later, as
# [Start here](start_here.ipynb) shows. `AdaptiveRidge` changes three things.
#
# **The coordinate.** It replaces each spot by the normal score of its rank,
# $z = \Phi^{-1}((\text{rank} - 1/2) / N)$, where $\Phi$ is the normal distribution function. In
# $z$ every cloud is a standard normal one.
#
# **The scale.** The leverage divides by the estimate $m$, so what matters is the relative error,
# most of all where $m$ is tiny. It fits $\log m$ with bells in $z$, by asking of every bell $\phi$
# that
#
# $$ \frac{1}{N} \sum_n \Big( \frac{Y_n}{m(z_n)} - 1 \Big) \, \phi(z_n) \approx 0 . $$
#
# That is the calibration condition itself. A particle's variance is Dupire's times $Y / m$, so near
# any spot that ratio must average to 1.
#
# **The penalty and the width** follow from the cloud. The differences between neighbours estimate
# the variance of the noise, and a coarse local average that of the signal. The penalty is their
# ratio over $N$, and the width is about proportional to the penalty's ninth root.
#
# Here are `AdaptiveRidge` and the paper's `KernelRidge` on a young cloud, beside plain averages
# over slices of it. We also fit the paper's kernel with bells ten times narrower.

# %% tags=["setup"]
import dataclasses

import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study import benchmark, extras
from lsvcore.study.artifacts import save_result
from lsvcore.study.experiments import measures_misfit
from lsvcore.study.figures import extras as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import labelled, with_changes
from lsvcore.study.summaries import say, summarise

driver, heston, black_scholes, kernel = with_changes(
    driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel
)
names = ["Black-Scholes", "Heston"]


def market_named(name):
    return {"Black-Scholes": black_scholes, "Heston": heston}[name]


# %% alt="On a young cloud the paper's kernel misses the bend that the others follow."
cloud = measures_misfit(lsv.calibrate)(heston, driver, 0.1, particles, seed=seed).cloud
cloud["spot"] /= heston.forward(0.1)
fits = {
    type(each).__name__: each.fit(cloud.spot, cloud.variance)
    for each in (lsv.AdaptiveRidge(), kernel)
}
narrower = dataclasses.replace(kernel, variance=kernel.variance / 100)
fits["narrower bells"] = narrower.fit(cloud.spot, cloud.variance)
figure = figures.young_cloud(cloud, fits)
for years in (0.1, 10):
    low, high = heston.quantile(years, [0.01, 0.99])
    print(f"After {years} years, 98% of the Heston spots lie between {low:.3f} and {high:.3f}.")

# %% [markdown]
# The paper's bells are too wide to follow the bend: narrower ones follow it. Panel (b) shows the
# cost. Where the ratio is not 1, the model's variance is not the market's.
#
# ## The errors
#
# We calibrate, and then price on *fresh paths*, which the fit never saw. `NadarayaWatson` is the
# local average. All three of our estimators get the time steps that `calibrate` chooses. With
# `floor=0` the driver is the true CIR process. It breaks Feller's condition badly, and is often
# near zero. Only `AdaptiveRidge` gets that case here: exercise 2 tries the others. QuantLib has no
# floor either. It gets equal steps and one run, since it is slow, and its own finite differences
# reprice its leverage. That leverage can come out infinite or NaN with this driver, and its curve
# is then missing.


# %% tags=["setup"] alt="Each estimator's smile error by strike, for each market and maturity."
@measures_misfit
def one_run(seed, market, maturity, method, floor):
    target, floored = market_named(market), dataclasses.replace(driver, floor=floor)
    if method == "QuantLib":
        return extras.quantlib_errors(target, floored, maturity, particles, quantlib_steps, seed)
    estimator = kernel if method == "KernelRidge" else getattr(lsv, method)()
    model = lsv.calibrate(target, floored, maturity, particles, estimator=estimator, seed=seed)
    return extras.model_errors(model, paths)


grid = [{"market": market, "maturity": maturity} for market in names for maturity in maturities]
cases = [(method, driver.floor) for method in ("AdaptiveRidge", "KernelRidge", "NadarayaWatson")]
cases += [("AdaptiveRidge", 0.0)] if driver.floor else []
points = [point | {"method": method, "floor": floor} for point in grid for method, floor in cases]
runs = replicate(one_run, points, repetitions=repetitions, seed=seed)
if benchmark.HAS_QUANTLIB:
    points = [point | {"method": "QuantLib", "floor": 0.0} for point in grid]
    runs = pd.concat([runs, replicate(one_run, points, repetitions=1, seed=seed)])
else:
    say("**QuantLib is not installed, so its curves are missing.** `pip install QuantLib`")
runs["series"] = runs.method + np.where(runs.floor > 0, "", ", no floor")
table = summarise(runs, ["market", "maturity", "series", "quantile"], "error")
table = labelled(table, driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel)

figure = figures.errors_by_strike(table)
sizes = (
    f"{profile} profile: N = {particles:,}, {paths:,} paths, {repetitions} runs "
    f"(QuantLib: one run of {quantlib_steps} steps)"
)
save_result("extra_adaptive_kernel", figure, table, sizes=sizes)

# %% [markdown]
# The mean and the worst of the error over strikes, in bp, after averaging over runs. The standard
# error says how much of that can be noise. QuantLib's one run has none, and where its mean is
# missing too, its leverage was not finite.

# %% tags=["setup"]
by_case = table.assign(size=table.error.abs()).groupby(["series", "market", "maturity"], sort=False)
summary = by_case.agg(mean=("size", "mean"), worst=("size", "max"), std_error=("error_se", "mean"))
(1e4 * summary).round(1).unstack("maturity").swaplevel(axis=1).sort_index(axis=1)

# %% [markdown]
# ## One run, as a user gets it
#
# At the `paper` profile, which adds 4 and 10 years, the mean bias above is under 3 bp for
# `AdaptiveRidge`, 1 to 36 for the paper's kernel and 1 to 19 for the local average. But an average
# over runs hides each one's own noise. So here is the root mean square over runs and strikes, with
# nothing averaged first. The pricing paths add noise of their own, whose square we subtract. With
# few runs that is rough: a net error below the pricing noise may be far smaller. The rows "equity",
# "FX" and "high vol" are three Heston markets, each with an ordinary driver: $\eta^2$ is at most
# 1.5 times $2 \kappa \theta$, and there is no floor.

# %% tags=["setup"]
problems = {
    "equity": ((0.03, 2.5, 0.05, 0.9, -0.72), (0.03, 2.0, 0.05, 0.5, -0.7)),
    "FX": ((0.01, 1.2, 0.012, 0.3, -0.2), (0.01, 1.0, 0.01, 0.17, -0.1)),
    "high vol": ((0.5, 2.0, 0.6, 1.5, -0.3), (0.5, 1.5, 0.5, 1.5, -0.5)),
}
problems = {k: (lsv.HestonMarket(*m), lsv.CIR(*d, floor=0)) for k, (m, d) in problems.items()}
points = [{"problem": name, "maturity": t} for name in problems for t in single_maturities]
for name in names if single_papers else []:
    problems[name] = market_named(name), dataclasses.replace(driver, floor=0.0)
    points.append({"problem": name, "maturity": 1.0})


@measures_misfit
def single_run(seed, problem, maturity):
    model = lsv.calibrate(*problems[problem], maturity, particles, seed=seed)
    strikes = model.market.quantile(maturity, extras.LEVELS)
    smile = 1e4 * model.smile(strikes, paths=single_paths, seed=seed)
    return {"raw": np.mean(smile.error**2), "pricing noise": np.mean(smile.std_error**2)}


squares = replicate(single_run, points, repetitions=repetitions, seed=seed)
squares = squares.groupby(["problem", "maturity"], sort=False)[["raw", "pricing noise"]].mean()
squares["net"] = np.maximum(squares.raw - squares["pricing noise"], 0)
np.sqrt(squares).rename_axis(columns="RMS error, bp").round(1)

# %% [markdown]
# ## Exercises
#
# **1.** Multiply the young cloud's spots by 5,000 before fitting. Which estimate changes?

# %%

# %% tags=["solution"]
# Solution
# Only the paper's. Ranks do not depend on units, and neither does a relative error.
few = cloud[:2000]
for estimator in (kernel, lsv.AdaptiveRidge()):
    small, large = (
        estimator.fit(unit * few.spot, few.variance)(unit * few.spot) for unit in (1, 5000)
    )
    print(f"{type(estimator).__name__}: changes by up to {np.abs(large - small).max():.1g}")

# %% [markdown]
# **2.** At one year all three estimators do well, with a floor. Do they without it? Expect
# `calibrate` to warn of the misses. ([Figure 8](fig8_truncation.ipynb) measures what each floor
# costs.)

# %%

# %% tags=["solution"]
# Solution
# AdaptiveRidge comes much the closest. The other two hold their estimate above 0.001, and most Y
# are now below that. Our guess is that this is why their volatility comes out too low.
unfloored = dataclasses.replace(driver, floor=0.0)
for estimator in (kernel, lsv.NadarayaWatson(), lsv.AdaptiveRidge()):
    model = measures_misfit(lsv.calibrate)(
        heston, unfloored, 1.0, particles // 3, steps=400, estimator=estimator, seed=seed
    )
    error, noise = 1e4 * model.smile([heston.forward(1.0)]).loc[0, ["error", "std_error"]]
    print(f"{type(estimator).__name__}: {error:.0f} ± {noise:.0f} bp at the money")
print(f"{(model.cloud.variance < 1e-3).mean():.0%} of the final Y are below 0.001.")

# %% [markdown]
# ---
#
# Previous: [Extra: when does the kernel win?](extra_when_kernel_wins.ipynb)
#
# Next: [Extra: one smile, five drivers](extra_drivers.ipynb)
