"""Heston's prices of one set of options, for one set of parameters after another.

Lewis's formula, with Black's price as a control: for M(z) = E[exp(z x)] at z = 1/2 + iu,

    price = Black's + exp(k/2) / pi * integral of Re[exp(-iuk) (Black's M - M)] / (u^2 + 1/4) du.

M can decay very slowly, so the panels double in width. On each, a polynomial through Gauss's nodes
is integrated against exp(-iuk) exactly, as in Filon's rule. The nodes then need not follow that
oscillation, and neither they nor the weights depend on the parameters.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from lsvcore.common import black
from lsvcore.common.checks import Floats
from lsvcore.markets.heston import log_moments

_EDGES = np.append(0.0, 2.0 ** np.arange(-2, 13))  # Of u times the expiry's deviation.
_NODES_A_PANEL = 16


class HestonQuadrature:
    """Options sorted by maturity `t`, at log-moneyness `k`. Their `vols` only set the scale."""

    def __init__(self, t: Floats, k: Floats, vols: Floats) -> None:
        times, firsts, expiry = np.unique(t, return_index=True, return_inverse=True)
        deviations = np.sqrt(times) * [np.median(each) for each in np.split(vols, firsts[1:])]
        nodes, gauss = legendre.leggauss(_NODES_A_PANEL)
        halves = np.diff(_EDGES) / 2 / deviations[:, None]
        centres = _EDGES[:-1] / deviations[:, None] + halves
        u = (centres[..., None] + halves[..., None] * nodes).reshape(len(times), -1)

        # Over [-1, 1], Legendre's P_n(x) exp(-iax) integrates to 2 (-i)^n j_n(a).
        n = np.arange(_NODES_A_PANEL)
        projection = (2 * n + 1) * legendre.legvander(nodes, n[-1]) * gauss[:, None]
        angles = (k[:, None] * halves[expiry])[..., None]
        moments = spherical_jn(n, np.abs(angles)) * np.where(angles < 0, 1j**n, (-1j) ** n)
        shifts = halves[expiry] * np.exp(k[:, None] * (0.5 - 1j * centres[expiry])) / np.pi
        weights = ((moments @ projection.T) * shifts[..., None]).reshape(len(k), -1)
        weights /= u[expiry] ** 2 + 0.25

        self._times, self._z = times[:, None], 0.5 + 1j * u
        self._weights = np.split(weights, firsts[1:])
        self._black_moments = np.exp(-0.5 * deviations[:, None] ** 2 * (u**2 + 0.25))
        self._black_prices = black.otm_price(k, deviations[expiry])

    def prices(self, parameters: Floats) -> Floats:
        """Out-of-the-money prices for a unit forward, given (v0, kappa, theta, xi, rho)."""
        gaps = self._black_moments - np.exp(log_moments(parameters, self._times, self._z))
        sums = [weights @ gap for weights, gap in zip(self._weights, gaps, strict=True)]
        return self._black_prices + np.concatenate(sums).real
