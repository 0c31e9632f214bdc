"""The chain and its time step, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import lsvcore as lsv
from lsvcore.pde.adi import Stepper
from lsvcore.pde.operators import Chain, Mesh, implicit_step

DRIVER = lsv.CIR(0.04, 2, 0.04, 0.4, -0.7, floor=0)


def dense(bands):
    return np.diag(bands[0, 1:], -1) + np.diag(bands[1]) + np.diag(bands[2, :-1], 1)


def matrix(operator):
    y, diffusion, drift, variance, spot_mixed, variance_mixed = operator
    return (
        np.kron(dense(diffusion), np.diag(y))
        + np.kron(dense(drift), np.eye(len(y)))
        + np.kron(np.eye(drift.shape[1]), dense(variance))
        + np.kron(dense(spot_mixed), dense(variance_mixed))
    )


def chain(dt, spots=9, growth=0.0, driver=DRIVER):
    x = np.outer([1, 1 + growth * dt], 0.4 * np.sinh(np.linspace(-1, 1.2, spots)))
    return Chain(driver, Mesh(np.array([0, dt]), x, driver.nodes(np.array([1, 1 + dt]), 6)))


@pytest.mark.parametrize("spots", [8, 9, 10, 11])  # Rows are solved four at a time.
@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize(("move", "order"), [(Stepper.step, 2), (Stepper.damp, 1)])
def test_a_step_follows_the_matrix_exponential_to_its_order(spots, forward, move, order):
    start, errors = np.random.default_rng(0).random((spots, 6)), []
    for dt in (2e-4, 1e-4):
        operator = (Chain.forward if forward else Chain.backward)(
            chain(dt, spots, growth=0.5), 0, np.linspace(0.8, 1.3, spots)
        )
        stepper = Stepper(start, forward)
        move(stepper, operator)
        errors.append(np.abs(stepper.values.ravel() - expm(matrix(operator)) @ start.ravel()).max())
    assert np.log2(errors[0] / errors[1]) > order + 0.9


@given(st.floats(0.01, 2), st.floats(-1, 1), st.sampled_from([0, 0.01]), st.floats(0.1, 10))
def test_the_chain_keeps_mass_and_the_forward(eta, rho, floor, leverage):
    steps = chain(0.01, driver=lsv.CIR(0.04, 2, 0.04, eta, rho, floor))
    backward = steps.backward(0, np.full(9, leverage))
    rates = matrix(backward)
    assert matrix(steps.forward(0, np.full(9, leverage))) == pytest.approx(rates.T)
    for constant in (np.ones(9), np.exp(steps.x[0])):
        assert np.abs(rates @ np.repeat(constant, 6)).max() < 1e-12 * np.abs(rates).max()
    assert backward.variance[[0, 2]].min() > -1e-12


def test_the_implicit_step():
    rates, values = chain(5.0).diffusion[0], np.arange(9.0) ** 2
    exact = np.linalg.solve(np.eye(9) - dense(rates), values)
    assert implicit_step(rates, values) == pytest.approx(exact)
