"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# numpy's error model drops the zero-division checks that would block vector instructions.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile an entry point: single-threaded, free of the GIL, and cached where possible."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no writable folder for its cache
        return cast(Function, numba.njit(**_OPTIONS)(function))


def _helper(function: Function, **options: Any) -> Function:
    # Helpers allocate nothing, so they can skip the reference counts that would cost more
    # than their arithmetic.
    options = _OPTIONS | {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True} | options
    return cast(Function, numba.njit(**options)(function))


def stage(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    return _helper(function)


def summing_stage(function: Function) -> Function:
    """Compile a helper whose sums may be reordered into vector instructions."""
    return _helper(function, fastmath={"contract", "reassoc"})
