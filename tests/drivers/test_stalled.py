"""With little mean reversion a square-root process reaches zero and stays there."""

import pytest

import lsvcore as lsv

CALL = lsv.Vanilla(110, 1)


@pytest.mark.parametrize("kappa", [0, 0.01])
def test_a_miss_too_small_for_the_fit_check_gets_a_warning(kappa):
    market = lsv.BlackScholesMarket(0.2, spot=100)
    with pytest.warns(lsv.CalibrationWarning, match="^the driver's variance is about zero on"):
        model = lsv.calibrate(market, lsv.CIR(0.04, kappa, 0.04, 0.4, -0.7, 0), 1, 10_000, 400)
    price = model.price(CALL, 40_000)
    assert price.value < market.call(1, 110) - 4 * price.std_error
    assert "WARNING" in repr(model)


@pytest.mark.filterwarnings("error::lsvcore.CalibrationWarning")
def test_a_market_that_stalls_too_is_met_with_no_warning():
    parameters = (0.04, 0, 0.04, 0.4, -0.7)
    market = lsv.HestonMarket(*parameters, spot=100)
    model = lsv.calibrate(market, lsv.CIR(*parameters, floor=0), 1, 40_000, 400)
    assert (model.cloud.variance == 0).mean() > 0.5
    price = model.price(CALL, 20_000)
    assert price.value == pytest.approx(market.call(1, 110), abs=4 * price.std_error)
