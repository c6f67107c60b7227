"""What lets the loops over lanes run at the full speed of vector instructions."""

from typing import Any, cast

import numba
import numpy as np
from numba.core import compiler

from sktime_tvfi._base.jit import Function, stage
from sktime_tvfi._base.types import Floats

_CACHE_LINE = 64  # bytes
_DOUBLE = 8  # bytes


def aligned_zeros(shape: tuple[int, int]) -> Floats:
    """Return zeros that start on a cache line. A vector that straddles two is slow to reload."""
    size = shape[0] * shape[1]
    if size == 0:  # asking for an address is slow, and every likelihood comes here
        return np.zeros(shape)
    room = np.zeros(size + _CACHE_LINE // _DOUBLE)
    first = -room.ctypes.data % _CACHE_LINE // _DOUBLE
    return room[first : first + size].reshape(shape)


class _SeparateArrays(compiler.Compiler):
    """Tells LLVM that a function's array arguments do not overlap."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def lane_stage(function: Function) -> Function:
    """Compile a stage in which an array that is written overlaps no other argument.

    Lanes then stay in registers between loops, and no loop needs a scalar copy to fall back on.
    """
    options = cast(Any, stage(function)).targetoptions
    return cast(Function, numba.jit(pipeline_class=_SeparateArrays, **options)(function))
