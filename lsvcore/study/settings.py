"""The paper's Section 5: its settings, and the numbers that it prints."""

from typing import Any

import pandas as pd

import lsvcore as lsv
from lsvcore.markets.base import FlatCurveMarket

MARKETS: dict[str, FlatCurveMarket] = {
    "Black-Scholes": lsv.BlackScholesMarket(sigma=0.3),
    "Heston": lsv.HestonMarket(v0=0.0045, kappa=2.19, theta=0.17023, xi=1.04, rho=-0.83),
}
DRIVER = lsv.CIR(y0=0.0144, kappa=1.0, theta=0.0144, eta=0.5751, rho=-0.9, floor=1e-3)
ESTIMATOR = lsv.KernelRidge(variance=0.1, ridge=1e-9, centres=100)

# The paper's text allows more than one implementation. Where our result differs from the paper's, a
# notebook tries the others. They read "Gaussian kernel with variance 0.1" as exp(-d^2 / 0.1) or as
# a standard deviation of 0.1, or they step in spot and not in log-spot.
BASELINE = "as read here"
READINGS: dict[str, dict[str, Any]] = {
    BASELINE: {},
    "exp(-d²/0.1)": {"variance": 0.05},
    "deviation 0.1": {"variance": 0.01},
    "arithmetic step": {"scheme": "arithmetic"},
}

PRINTED_TABLE_1 = pd.DataFrame(
    {
        "strike": [0.6, 0.8, 1.0, 1.2, 1.4, 1.6],
        "printed_probability": [0.0990, 0.2258, 0.4443, 0.7475, 0.9558, 0.9961],
        "printed_vol": [0.3999, 0.3383, 0.2795, 0.2273, 0.1927, 0.1803],
        "printed_error": [0.0011, 0.0018, 0.0006, 0.0032, 0.0043, 0.0011],
    }
)
PRINTED_CONSTANTS = {"Black-Scholes": 0.469, "Heston": 0.303}  # C in Figure 6's C / sqrt(N)
