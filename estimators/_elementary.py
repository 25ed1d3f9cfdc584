"""Elementary functions for compiled loops.

exp and log are plain arithmetic, and are good to a few units in the last place. A loop that calls the C library's
versions cannot run in SIMD lanes, but a loop that calls these can.
"""

import math
from typing import Any

import numpy as np
from numba import types

from estimators._jit import inlined, instruction

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_EXP_TERMS = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_LOG_TERMS = tuple(2 / k for k in range(21, 0, -2))
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def _bitcast(to: Any, given: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(to))

    return to(given), generate


@instruction(lambda _, bits: _bitcast(types.float64, types.int64))
def _from_bits(bits: Any) -> Any:
    return np.int64(bits).view(np.float64)


@instruction(lambda _, value: _bitcast(types.int64, types.float64))
def _to_bits(value: Any) -> Any:
    return np.float64(value).view(np.int64)


def _population_count(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@instruction(_population_count)
def count_bits(word: Any) -> int:
    return int(word).bit_count()


@inlined
def horner(terms: tuple[float, ...], x: float) -> float:
    """The polynomial with these coefficients, highest power first."""
    value = 0.0
    for k in range(len(terms)):
        value = value * x + terms[k]
    return value


@inlined
def exp_and_expm1(x: float) -> tuple[float, float]:
    """eˣ and eˣ − 1. x is first clipped to [−700, 300], so that squares of the results cannot overflow."""
    x = x if x > -700.0 else -700.0
    x = x if x < 300.0 else 300.0
    power = np.floor(x * (1 / math.log(2)) + 0.5)
    rest = (x - power * _LN2_HIGH) - power * _LN2_LOW
    scale = _from_bits((np.int64(np.int32(power)) + 1023) << 52)
    excess = scale * (rest * horner(_EXP_TERMS, rest))
    return scale + excess, (scale - 1.0) + excess


@inlined
def log(x: float) -> float:
    """The logarithm of a finite x; −∞ at 1e-300 and below."""
    power = (_to_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(_to_bits(x) - (power << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value = np.float64(np.int32(power)) * math.log(2) + ratio * horner(_LOG_TERMS, ratio * ratio)
    return value if x > 1e-300 else -math.inf
