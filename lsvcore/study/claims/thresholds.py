"""One principle sets every threshold: a claim is held to the precision with which it is made.

docs/method.md has the table that these constants fill.
"""

import math

from lsvcore.plotting.plots import BP
from lsvcore.study.settings import PRINTED_TABLE_1

PRINCIPLE = "Each claim is held to the precision with which the paper makes it."

# The paper calls its smile at 100,000 particles a match, and Table 1 prints that smile's error.
SMILE_MATCH = float(BP * PRINTED_TABLE_1.printed_error.mean())
# A curve from one run shows a gap of two of its standard deviations.
VISIBLE_GAP = 2.0
# For a word that has neither a number nor an experiment behind it.
ORDER_OF_MAGNITUDE = 10.0
# An equality, less the error of our own quadrature.
EQUAL = 1e-3


def resolution(runs: int) -> float:
    """Two standard errors of a mean absolute error over so many runs, as a share of it."""
    return 2 * math.sqrt((math.pi / 2 - 1) / runs)


SWEEP = resolution(100)  # Figures 5 to 7 average 100 runs.
TABLE = resolution(10)  # Table 1 gives no count, so we allow for as few as ten.
