import pytest
from hypothesis import HealthCheck, settings

import lsvcore as lsv
from lsvcore.study.settings import DRIVER, MARKETS

settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None,
    suppress_health_check=[HealthCheck.too_slow],
)  # fmt: skip
settings.load_profile("quick")


@pytest.fixture(scope="session")
def heston():
    return MARKETS["Heston"]


@pytest.fixture(scope="session")
def flat():
    return MARKETS["Black-Scholes"]


@pytest.fixture(scope="session")
def driver():
    return DRIVER


@pytest.fixture(scope="session")
def model():
    """A small model with rates and a spot of 100."""
    market = lsv.HestonMarket(0.04, 1.5, 0.06, 0.5, -0.6, spot=100, rate=0.05, dividend=0.02)
    driver = lsv.CIR(y0=0.05, kappa=1.0, theta=0.05, eta=0.3, rho=-0.5)
    return lsv.calibrate(market, driver, 1.0, 50_000, 200, seed=1)
