"""The sine, the logarithm and the exponential in float32, as short series that the compiler can vectorise.

The C library's functions take one number at a time, which makes a template ten times slower.
"""

import numpy as np

from broker_plugin.compiled import also_in_kernels

_F = np.float32
_LN_2 = float(np.log(2))
_BITS_OF_ROOT_HALF = 0x3F3504F3  # sqrt(1/2) as a float32


@also_in_kernels
def sin_cos(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Of an angle in turns, to 1e-6: Taylor's series of half the angle, and then the formulae for a double angle."""
    x = _F(np.pi) * (turns - np.floor(turns + _F(0.5)))
    q = x * x
    sin = x * (_F(1) + q * (_F(-1 / 6) + q * (_F(1 / 120) + q * (_F(-1 / 5040) + q * _F(2.6983e-6)))))
    cos = _F(1) + q * (_F(-0.5) + q * (_F(1 / 24) + q * (_F(-1 / 720) + q * (_F(1 / 40320) + q * _F(-2.7048e-7)))))
    return _F(2) * sin * cos, _F(1) - _F(2) * sin * sin


@also_in_kernels
def log(x: np.float32) -> np.float32:
    """To 2e-7, for x > 0. With x = m 2^n and m near 1, ln x = n ln 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = np.int32(_F(x).view(np.int32) - np.int32(_BITS_OF_ROOT_HALF))
    mantissa = np.int32((bits & np.int32(0x7FFFFF)) + np.int32(_BITS_OF_ROOT_HALF)).view(np.float32)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    q = s * s
    return _F(np.int32(bits >> 23)) * _F(_LN_2) + s * (_F(2) + q * (_F(2 / 3) + q * (_F(2 / 5) + q * _F(2 / 7))))


@also_in_kernels
def exp(x: np.float32) -> np.float32:
    """To 3e-7 for small x, and held within e^+-40. With x = n ln 2 + r, e^x is 2^n times Taylor's series of e^r."""
    x = x if x > _F(-40) else _F(-40)
    x = x if x < _F(40) else _F(40)
    n = np.floor(x * _F(1 / _LN_2) + _F(0.5))
    r = x - n * _F(_LN_2)
    tail = _F(1 / 6) + r * (_F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720)))
    return (_F(1) + r * (_F(1) + r * (_F(0.5) + r * tail))) * np.int32((np.int32(n) + 127) << 23).view(np.float32)
