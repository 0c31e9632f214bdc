"""Elementary functions as branch-free polynomials.

A loop that calls the C library's `exp` or `log` runs one element at a time. These compile to plain
arithmetic, which the compiler vectorises for whatever CPU it finds. Single-precision coefficients
are Chebyshev interpolants on the stated intervals, lowest power first.
"""

import math
from typing import Any

import numpy as np
from numba import float32 as f32
from numpy.typing import NDArray

from lsvcore.engine.jit import intrinsic, kernel

Singles = NDArray[np.float32]
Single = Any  # A float32 in compiled code, where NumPy's rules for scalars do not apply.


def _singles(*values: float) -> tuple[np.float32, ...]:
    return tuple(np.float32(value) for value in values)


# log(1 + f) / f for 1 + f in [1/sqrt(2), sqrt(2)]
_LOG = _singles(
    0.999999974, -0.499999964, 0.333341933, -0.250013522, 0.199559334,
    -0.165779929, 0.149774013, -0.142692582, 0.0853331305,
)  # fmt: skip
# sin(a) / a and cos(a) in powers of a^2, for |a| <= pi / 2
_SIN = _singles(0.999999996, -0.166666579, 0.00833305017, -0.000198090174, 2.60510763e-06)
_COS = _singles(0.999999953, -0.499999048, 0.0416635732, -0.00138536295, 2.31524167e-05)
# log(P(Z > z) / t) + z^2 / 2 in powers of t = 3 / (3 + z), for z in [0, 7.7]
_TAIL = _singles(
    -2.02193315, 1.05499431, 0.112619702, 0.810752231, -0.948560729, 0.318229727, -0.0192473524
)
# t - z in powers of 1 / (t + 1.5), where P(Z > z) = exp(-t^2 / 2), for z in [0, 6.3]
_BEYOND = _singles(
    0.0290744927, 3.99811015, -9.94883555, 46.1563886, -137.542307, 277.355603, -323.087932,
    173.407098,
)  # fmt: skip
_EXP = tuple(1 / math.factorial(power) for power in range(14))
_EXP32, _EXP_ODD, _EXP_EVEN = _singles(*_EXP[:8]), _EXP[1::2], _EXP[2::2]
_LOG2 = math.log(2)
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # An exact product by integers.
_SQRT_HALF_BITS = 0x3F3504F3


@intrinsic
def _polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule, written out in full."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        point, terms = arguments
        value = builder.extract_value(terms, coefficients.count - 1)
        for power in reversed(range(coefficients.count - 1)):
            product = builder.fmul(value, point, flags=["contract"])
            value = builder.fadd(product, builder.extract_value(terms, power), flags=["contract"])
        return value

    return coefficients.dtype(coefficients.dtype, coefficients), generate


@kernel(inline=True)
def log32(x: Single) -> Single:
    """log(x) for a positive, normal single."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    f = np.int32(bits - (exponent << 23)).view(np.float32) - f32(1)
    return f32(exponent) * f32(_LOG2) + f * _polynomial(f, _LOG)


@kernel(inline=True)
def exp32(x: Single) -> Single:
    """exp(x) for a single, with x held to [-80, 80]."""
    x = min(max(x, f32(-80)), f32(80))
    twos = np.floor(x * f32(1 / _LOG2) + f32(0.5))
    power_of_two = np.int32((np.int32(twos) + 127) << 23).view(np.float32)
    return power_of_two * _polynomial(x - twos * f32(_LOG2), _EXP32)


@kernel(inline=True)
def wide_exp64(x: float) -> float:
    """exp(x) to double precision, with x held to [-700, 700]."""
    held = min(max(x, -700.0), 700.0)
    twos = np.floor(held * (1 / _LOG2) + 0.5)
    power_of_two = np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
    rest = held - twos * _LOG2_HIGH - twos * _LOG2_LOW
    # Even and odd powers are two short chains of arithmetic, which run side by side.
    square = rest * rest
    higher = _polynomial(square, _EXP_ODD) + rest * _polynomial(square, _EXP_EVEN)
    return power_of_two * (1 + rest * higher)


@kernel(inline=True)
def exp64(x: float) -> float:
    """`wide_exp64`, but 0 below exp(-200), so that products of two never become subnormal."""
    return wide_exp64(max(x, -200.0)) if x > -200.0 else 0.0


@kernel(inline=True)
def sin_cos32(angle: Single) -> tuple[Single, Single]:
    """Sine and cosine of a single in [-pi/2, pi/2]."""
    square = angle * angle
    return angle * _polynomial(square, _SIN), _polynomial(square, _COS)


@kernel(inline=True)
def normal_tail32(z: Single) -> Single:
    """P(Z > z) for a standard normal Z and |z| <= 7.7, to a relative 1e-5."""
    t = f32(3) / (f32(3) + abs(z))
    tail = t * exp32(_polynomial(t, _TAIL) - f32(0.5) * z * z)
    return tail if z > f32(0) else f32(1) - tail


@kernel(inline=True)
def normal_beyond32(tail: Single) -> Single:
    """The z for which P(Z > z) is this, from 2^-33 to 1/2, to within 2e-6."""
    t = np.sqrt(f32(-2) * log32(tail))
    return t - _polynomial(f32(1) / (t + f32(1.5)), _BEYOND)
