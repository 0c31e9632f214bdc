"""Prices under a calibrated leverage.

`simulation` runs fresh paths, `payoffs` turn them into cash, `hedging` gives the control variates,
and `averages` takes the means.

It may import `schedule`, `markets`, `drivers`, `engine` and `common`.
"""

from lsvcore.pricing.averages import Price, average
from lsvcore.pricing.prices import path_prices

__all__ = ["Price", "average", "path_prices"]
