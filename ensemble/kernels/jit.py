"""The one place where numba's options are set.

There is no fastmath: it lets the compiler reorder sums to suit the processor, and results must not depend
on the machine. Loops are vectorised across independent values instead.
"""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_PIECE = _OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk, if any folder can be written."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / "quake-ensemble" / _fingerprint(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def inline(function: Function) -> Function:
    """A small piece of kernels, merged into its callers so that their loops can be vectorised."""
    return cast(Function, numba.njit(**_PIECE)(function))


def borrowing(function: Function) -> Function:
    """A piece of kernels that allocates nothing, and so need not count references to its arrays.

    In branching code the counting is not optimised away, and can take a third of the time.
    """
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, **_PIECE)(function))


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a kernel module and all it imports. Numba's own check misses a callee's edits."""
    source = Path(__file__).with_name(module.rpartition(".")[2] + ".py").read_text(encoding="utf-8")
    imported = re.findall(r"^from ensemble\.kernels(?:\.| import )(\w+)", source, flags=re.MULTILINE)
    return hashlib.sha256((source + "".join(map(_fingerprint, imported))).encode()).hexdigest()[:16]
