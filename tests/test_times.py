"""A date or a duration never passes as a number."""

import datetime as dt
from collections import deque

import numpy as np
import pandas as pd
import pytest

import lsvcore as lsv
from lsvcore.pricing.payoffs import Payoff

FLAT, DAYS = lsv.BlackScholesMarket(0.2, spot=100), np.timedelta64(30, "D")
REFUSED = "not a date or a duration, got .*; give a time in years"
SCALARS = [
    DAYS,
    np.timedelta64(1, "ns"),
    np.datetime64("2030-01-01"),
    pd.Timedelta(days=30),
    pd.Timestamp("2030-01-01"),
    dt.timedelta(30),
    dt.date(2030, 1, 1),
]
COLLECTIONS = [
    np.array(DAYS),
    np.array([DAYS]),
    np.array([0.5, DAYS], dtype=object),
    [1, DAYS],
    (0.5, DAYS),
    deque([DAYS]),
    [np.array([0.5]), np.array([1], dtype="m8[ns]")],
    pd.Series([DAYS]),
    pd.Series([DAYS], dtype="category"),
    pd.DataFrame({"a": [0.5], "b": [DAYS]}),
    pd.date_range("2030-01-01", periods=2, tz="UTC"),
]


class Own(Payoff):
    observations = ()

    def __init__(self, maturity=1.0, observed=1.0, read=1.0):
        self.maturity, self.observations, self.read = maturity, (observed,), read

    def pays(self, paths):
        return paths.spot(self.read)


@pytest.mark.parametrize("time", SCALARS + COLLECTIONS, ids=lambda time: type(time).__name__)
def test_every_form_is_refused(time):
    with pytest.raises(ValueError, match=f"^t must .*{REFUSED}"):
        FLAT.call(time, 100)


@pytest.mark.parametrize("time", SCALARS[:4], ids=repr)
@pytest.mark.parametrize(
    "call",
    [
        lambda m, t: m.market.local_vol(t, 100),
        lambda m, t: m.market.forward(t),
        lambda m, t: m.market.deviation(t),
        lambda m, t: m.market.quantile(t, 0.5),
        lambda m, t: m.market.call(1, t),
        lambda m, t: m.leverage(t, 100),
        lambda m, t: m.leverage_table([t]),
        lambda m, t: m.smile([100], t),
        lambda m, t: m.price(lsv.Vanilla(100, 1), paths=t),
        lambda m, t: m.price(Own(maturity=t), 10),
        lambda m, t: m.price(Own(observed=t), 10),
        lambda m, t: m.price(Own(read=t), 10),
        lambda m, t: lsv.calibrate(FLAT, m.driver, t, 10, 2),
        lambda m, t: lsv.calibrate(FLAT, m.driver, 1, 10, t),
        lambda m, t: lsv.calibrate(FLAT, m.driver, 1, 10, 2, dates=[t]),
        lambda m, t: lsv.Vanilla(100, t),
        lambda m, t: lsv.ForwardStart(1, t, 50),
        lambda m, t: lsv.Asian(100, [t]),
        lambda m, t: lsv.BlackScholesMarket(t),
        lambda m, t: lsv.QuotedMarket(
            pd.DataFrame({"maturity": [t], "strike": 1, "forward": 1, "mid_vol": 0.2})
        ),
    ],
)
def test_every_argument_refuses(model, call, time):
    with pytest.raises(ValueError, match=REFUSED):
        call(model, time)


def test_the_suggested_fix_works():
    assert FLAT.call(DAYS / np.timedelta64(365, "D"), 100) == pytest.approx(2.287, abs=1e-3)
