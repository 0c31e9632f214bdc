"""The engine's functions that stay only for programs of earlier releases."""

import numpy as np
import pytest

import lsvcore as lsv
from lsvcore.engine import second_order


@pytest.mark.parametrize(
    "driver", [lsv.CIR(0.04, 2, 0.04, 0.4, -0.7, floor=0), lsv.Lognormal(0.04, 2, 0.04, 1.5, -0.6)]
)
def test_draw_increments_stays_within_its_memory(driver, monkeypatch):
    """Compiled code checks no index, so the kernel first runs as plain Python."""
    constants = driver.step_constants(np.array([0.01]))[0].astype(np.float32)
    number = int(constants[0])

    def draw():
        y, rows = np.full(5, 0.04, np.float32), np.zeros((4, 5), np.float32)
        rows[:2] = np.linspace(-2, 2, 5)
        second_order.draw_increments(constants, y, second_order.Increments(*rows), None)
        return np.vstack([y, rows])

    with monkeypatch.context() as patch:
        patch.setitem(second_order.KERNELS, number, second_order.KERNELS[number].py_func)
        plain = draw()
    assert (np.diff(plain[0]) > 0).all()  # Y rises with its normal.
    assert draw() == pytest.approx(plain, rel=1e-4)
