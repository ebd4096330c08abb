"""The one place where numba's options are set.

There is no fastmath: it lets the compiler reorder sums to suit the processor, and results must not depend
on the machine. Loops are vectorised across independent values instead.
"""

import functools
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ensemble.kernels.cache_key import cache_key
from ensemble.kernels.linking import KernelCompiler, PieceCompiler
from ensemble.kernels.numba_internals import NO_REFERENCE_COUNTS, NO_WRAPPERS, ArgumentTypes, Dispatcher, cache_in

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_INLINED = {"forceinline": True}


class Piece:
    """A function that is compiled into the kernels that call it. If Python calls it, it becomes a kernel too."""

    def __init__(self, function: Callable[..., object], **options: bool) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.linked = numba.njit(**_OPTIONS, **NO_WRAPPERS, **options, pipeline_class=PieceCompiler)(function)

    @property
    def _numba_type_(self) -> object:
        return numba.typeof(self.linked)

    @functools.cached_property
    def _kernel(self) -> Callable[..., object]:
        return kernel(self.py_func)

    def __call__(self, *arguments: object) -> object:
        return self._kernel(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function with numba on its first use, with the options of the package's own kernels.

    The machine code is kept on disk, and made again when the function, one that it calls or a global that it reads
    has changed. A function without a source file, as in a notebook, is compiled once in each process.

    Parameters
    ----------
    function
        Code that numba compiles in nopython mode. It may call other kernels.

    Returns
    -------
    callable
        The compiled function. It releases the GIL, and divides by zero as NumPy does.

    Examples
    --------
    >>> @kernel
    ... def omori_rate(days, c, p):
    ...     return (days + c) ** -p
    >>> omori_rate(1.5, 0.5, 2.0)
    0.25
    """
    compiled = numba.njit(**_OPTIONS, pipeline_class=KernelCompiler)(function)
    if isinstance(compiled, Dispatcher):  # it is not with NUMBA_DISABLE_JIT
        cache_in(compiled, functools.partial(_cache_folder, compiled))
    return cast(Function, compiled)


def piece(function: Function) -> Function:
    """A part of kernels, which Python itself need not call. It compiles in half the time of a kernel."""
    return cast(Function, Piece(function))


def inline(function: Function) -> Function:
    """A small piece of kernels, merged into its callers so that their loops can be vectorised."""
    return cast(Function, Piece(function, **_INLINED))


def jitable(function: Function) -> Function:
    """A piece of kernels that Python also calls, and then runs as it is written, without compiling it."""
    return cast(Function, register_jitable(error_model="numpy", forceinline=True)(function))


def borrowing(function: Function) -> Function:
    """A piece of kernels that allocates nothing, and so need not count references to its arrays.

    In branching code the counting is not optimised away, and can take a third of the time.
    """
    return cast(Function, Piece(function, **_INLINED, **NO_REFERENCE_COUNTS))


def cache_root() -> Path:
    """Where compiled kernels, and tables that are as slow to make, are kept."""
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(root, "quake-ensemble")


def borrowing_call(function: Function) -> Function:
    """As `borrowing`, for a piece that is too large to be merged into each of its callers."""
    return cast(Function, Piece(function, **NO_REFERENCE_COUNTS))


def _cache_folder(compiled: Dispatcher, argument_types: ArgumentTypes) -> Path | None:
    """None if the machine code cannot be kept safely."""
    if not os.path.isfile(compiled.py_func.__code__.co_filename):
        return None
    key = cache_key(compiled, argument_types)
    if key is None:
        return None
    folder = cache_root() / key
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
