"""All that the package uses of numba beyond its stable interface. pyproject.toml bounds numba's version for this."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any

import filelock
import numba

try:
    from numba._dispatcher import compute_fingerprint
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher
    from numba.core.event import Event, Listener, install_listener, register
    from numba.core.registry import cpu_target
    from numba.core.sigutils import normalize_signature
    from numba.core.types.function_type import CompileResultWAP
except ImportError as error:
    _MISSING = [str(error)]
else:
    _NEEDED = [
        (Dispatcher, ["compile"]),
        (cpu_target.options, ["_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"]),
        (cpu_target.target_context.codegen(), ["magic_tuple"]),
        (numba.config, ["CACHE_DIR"]),
    ]
    _MISSING = [name for owner, names in _NEEDED for name in names if not hasattr(owner, name)]
if _MISSING:
    raise ImportError(
        f"quake-ensemble does not work with numba {numba.__version__} (missing: {', '.join(_MISSING)}). "
        "Install quake-ensemble again with pip, which chooses a numba that suits it."
    )

__all__ = ["Dispatcher", "Event", "Listener"]

NO_WRAPPERS = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
NO_REFERENCE_COUNTS = {"_nrt": False}

_LONGEST_WAIT = 120.0  # seconds, for another process that compiles the same kernel

ArgumentTypes = tuple[numba.types.Type, ...]


def listen_to_compiler_lock(listener: Listener) -> None:
    """Tell `listener` before numba takes its lock and after it releases it. The lock is re-entrant."""
    register("numba:compiler_lock", listener)


def listening_to_compiles(listener: Listener) -> AbstractContextManager[object]:
    """Meanwhile, tell `listener` of each function that is compiled, and so was not found in the cache."""
    return install_listener("numba:compile", listener)


def compile_options(dispatcher: Dispatcher) -> str:
    return repr((sorted(dispatcher.targetoptions.items()), sorted(dispatcher.locals.items())))


def compile_target() -> str:
    """The platform, the processor and its features, as numba's own index names them."""
    return repr(cpu_target.target_context.codegen().magic_tuple())


def by_address(dispatcher: Any, *examples: object) -> Any:
    """A kernel, compiled for arguments like these, as a value whose type is only its signature."""
    if not isinstance(dispatcher, Dispatcher):  # with NUMBA_DISABLE_JIT
        return dispatcher
    argument_types = tuple(map(numba.typeof, examples))
    dispatcher.compile(argument_types)
    return CompileResultWAP(dispatcher.overloads[argument_types])


def type_fingerprint(value: Any) -> bytes:
    """Equal for numbers, arrays and tuples of them that have one type. It is far quicker to find than that type."""
    return compute_fingerprint(value)


def cache_in(dispatcher: Dispatcher, choose_folder: Callable[[ArgumentTypes], Path | None]) -> None:
    """Keep each signature's machine code in a folder that is chosen just before it is compiled; with None, nowhere."""
    compile_signature = dispatcher.compile

    def compile_with_cache(signature: object) -> object:
        argument_types = tuple(normalize_signature(signature)[0])
        with global_compiler_lock, ExitStack() as held:
            if argument_types not in dispatcher.signatures and (folder := choose_folder(argument_types)):
                if not any(folder.glob("*.nbc")):
                    # One process compiles, and the others load its result. Without the lock they are only slower.
                    with suppress(OSError, NotImplementedError):
                        held.enter_context(filelock.FileLock(folder / "lock", timeout=_LONGEST_WAIT))
                dispatcher._cache = _cache_of(dispatcher, folder)  # type: ignore[attr-defined]
            return compile_signature(signature)

    dispatcher.compile = compile_with_cache  # type: ignore[method-assign, assignment]


def _cache_of(dispatcher: Dispatcher, folder: Path) -> FunctionCache:
    """Numba would tie the machine code to its source's path, time and line. The folder's name says all that matters."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        cache = FunctionCache(dispatcher.py_func)
    finally:
        numba.config.CACHE_DIR = usual
    name = f"{dispatcher.py_func.__name__.strip('<>')}.{sys.implementation.cache_tag}"
    cache._cache_file = IndexDataCacheFile(str(folder), name, source_stamp=None)
    return cache
