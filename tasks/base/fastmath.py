"""float32 logarithms and powers for kernels. Unlike the C library's, they vectorise."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inline

f32 = np.float32
i32 = np.int32


def _reinterpret(source: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), build))


bits_of = _reinterpret(types.float32, types.int32)
from_bits = _reinterpret(types.int32, types.float32)


@inline
def log2(x: Any) -> Any:
    """For x >= 0, to about 1e-7. Zero gives -127."""
    exponent = i32(i32(bits_of(x) - 0x3F3504F3) >> 23)  # Leaves a mantissa in [0.707, 1.414).
    mantissa = from_bits(i32(bits_of(x) - (exponent << 23)))
    t = (mantissa - f32(1)) / (mantissa + f32(1))
    s = t * t
    return f32(exponent) + t * (f32(2.88539129) + s * (f32(0.96147063) + s * f32(0.59897388)))


@inline
def exp2(x: Any) -> Any:
    """To a relative 3e-7; x is held to +-126."""
    x = min(max(x, f32(-126)), f32(126))
    whole = np.floor(x + f32(0.5))
    t = x - whole
    high = f32(0.05550713) + t * (f32(0.00967554) + t * f32(0.00132765))
    power = f32(1) + t * (f32(0.69314697) + t * (f32(0.24022120) + t * high))
    return power * from_bits(i32((i32(whole) + 127) << 23))


@inline
def srgb_level(light: Any) -> Any:
    """sRGB's curve, for light that is first held to 0..1. NaN gives 0."""
    x = min(light, f32(1)) if light > 0 else f32(0)
    curved = f32(1.055) * exp2(log2(x) * f32(1 / 2.4)) - f32(0.055)
    return curved if x > f32(0.0031308) else f32(12.92) * x
