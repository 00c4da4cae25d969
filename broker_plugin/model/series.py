"""The sine, the logarithm and the exponential, as short series that the compiler can vectorise.

The C library's functions take one number at a time, which makes a template ten times slower. These are good to about
1e-6, but their errors are smooth, so the difference between two close templates keeps nearly all of its digits.
"""

import numpy as np

from broker_plugin.compiled import also_in_kernels

_LN_2 = float(np.log(2))
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD  # sqrt(1/2) as a float64
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


@also_in_kernels
def sin_cos(turns: float) -> tuple[float, float]:
    """Of an angle in turns: Taylor's series of half the angle, and then the formulae for a double angle."""
    x = np.pi * (turns - np.floor(turns + 0.5))
    q = x * x
    sin = x * (1 + q * (-1 / 6 + q * (1 / 120 + q * (-1 / 5040 + q * 2.6983e-6))))  # each last term stands for the rest
    cos = 1 + q * (-0.5 + q * (1 / 24 + q * (-1 / 720 + q * (1 / 40320 + q * -2.7048e-7))))
    return 2 * sin * cos, 1 - 2 * sin * sin


@also_in_kernels
def log(x: float) -> float:
    """For x > 0. With x = m 2^n and m near 1, ln x = n ln 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64) - _BITS_OF_ROOT_HALF
    mantissa = np.int64((bits & (2**_MANTISSA_BITS - 1)) + _BITS_OF_ROOT_HALF).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    return float(np.int32(bits >> _MANTISSA_BITS) * _LN_2 + s * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7)))))


@also_in_kernels
def exp(x: float) -> float:
    """Held within e^+-40. With x = n ln 2 + r, e^x is 2^n times Taylor's series of e^r."""
    x = x if x > -40 else -40.0
    x = x if x < 40 else 40.0
    n = np.floor(x / _LN_2 + 0.5)
    r = x - n * _LN_2
    power = np.int64((np.int64(np.int32(n)) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
    return float(power * (1 + r * (1 + r * (0.5 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))))
