"""The key under which a kernel's machine code is kept on disk.

Numba copies into a kernel the functions that it calls and the globals that it reads, but notices edits to the kernel's
own file only. This key covers all of them, as they are when the kernel is compiled.
"""

import enum
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numba
import numpy as np

from ensemble.kernels.numba_internals import ArgumentTypes, Dispatcher, compile_options, compile_target

_LIBRARIES = {"numpy", "numba", "llvmlite", *sys.stdlib_module_names} - {"__main__"}
"""Their names stand for their contents: the key has the versions of NumPy and numba, and the files Python's."""
_LITERALS = int, float, complex, str, bytes, type(None), type(...), slice, np.generic, np.dtype, numba.types.Type


class _UnknownValueError(Exception):
    """The kernel refers to something whose changes cannot be detected."""


def cache_key(compiled: Dispatcher, argument_types: ArgumentTypes = ()) -> str | None:
    """A hash of all that decides the machine code, or None if that cannot be known."""
    description = _Description()
    try:
        description.add(compiled)
    except _UnknownValueError:
        return None
    # A folder holds one signature for one processor. In a shared one, processes that save at once can mix up files.
    compiler = [np.__version__, numba.__version__, compile_target()]
    parts = [*compiler, *description.parts, *map(str, argument_types), *_record_fields(argument_types)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class _Description:
    """Text that changes whenever a function, or anything that it refers to, changes."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self._visited: dict[FunctionType, int] = {}

    def add_function(self, function: FunctionType) -> None:
        if function in self._visited:
            self.parts.append(f"function {self._visited[function]}")
            return
        self._visited[function] = len(self._visited)
        names = tuple(dict.fromkeys(_names_in(function.__code__)))
        self.add(function.__code__)
        self.add(function.__defaults__)
        for cell in function.__closure__ or ():
            self.add(cell.cell_contents, names)
        self._add_members(function.__globals__, names)

    def add(self, value: object, names: tuple[str, ...] = ()) -> None:
        """Of a module, only the attributes among `names` count."""
        value = getattr(value, "linked", value) if hasattr(value, "py_func") else value  # of a piece
        if isinstance(value, Dispatcher):
            self.parts.append(compile_options(value))
            self.add_function(value.py_func)
        elif isinstance(value, enum.Enum):
            self.add(type(value))
            self.parts.append(value.name)
        elif isinstance(value, _LITERALS):
            self.parts.append(repr(value))
        elif isinstance(value, np.ndarray):
            self.parts.append(f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, frozenset):
            self.parts.append(repr(sorted(map(repr, value))))
        elif isinstance(value, tuple):
            self.parts.append(f"tuple {len(value)} {getattr(value, '_fields', '')}")
            for item in value:
                self.add(item)
        elif isinstance(value, CodeType):
            self.parts.append(f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}")
            self.add(value.co_consts)
        elif isinstance(value, ModuleType):
            self.parts.append(value.__name__)
            if not _is_library(value.__name__):
                self._add_members(vars(value), names)
        else:
            self._add_callable(value)

    def _add_callable(self, value: object) -> None:
        if isinstance(value, np.ufunc) or _is_library(getattr(value, "__module__", None) or ""):
            if not hasattr(value, "__name__"):
                raise _UnknownValueError
            self.parts.append(f"{getattr(value, '__module__', '')}.{value.__name__}")
        elif isinstance(value, enum.EnumType):
            self.parts.append(repr(dict(value.__members__)))
        elif isinstance(value, type) and hasattr(value, "_fields"):
            self.parts.append(f"{value.__module__}.{value.__qualname__} {value._fields}")
            self.add(value.__new__.__defaults__)
        elif isinstance(value, FunctionType):
            # Numba may compile an overload in its place, which is usually written beside it.
            self.parts.append(_file_hash(value))
            self.add_function(value)
        elif hasattr(value, "__wrapped__"):
            self.add(value.__wrapped__)
        else:
            raise _UnknownValueError

    def _add_members(self, namespace: dict[str, object], names: tuple[str, ...]) -> None:
        for name in names:
            if name in namespace:
                self.parts.append(name)
                # Leaving this name out ends the walk through modules that import each other.
                self.add(namespace[name], tuple(other for other in names if other != name))


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code, or a function inside it, reads."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _record_fields(argument_types: ArgumentTypes) -> Iterator[str]:
    """Numba knows a named tuple by its class's name, so it would miss fields that change places.

    Its index also pickles the class by that name, and cannot be read once the class is renamed or moved.
    """
    for each in argument_types:
        if isinstance(each, numba.types.BaseNamedTuple):
            yield f"{each.instance_class.__module__}.{each.instance_class.__qualname__} {each.fields}"
        if isinstance(each, numba.types.BaseTuple):
            yield from _record_fields(each.types)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _file_hash(function: FunctionType) -> str:
    try:
        return hashlib.sha256(Path(function.__code__.co_filename).read_bytes()).hexdigest()
    except OSError:
        raise _UnknownValueError from None
