"""Numba compilation that is cached on disk."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from numba.core.caching import IndexDataCacheFile

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# NaN and infinity keep their meaning: the kernels rely on them to report failure.
_FAST_MATH = {"reassoc", "contract", "nsz"}


def kernel(
    allocates: bool = True, inner: bool = False, inline: bool = False
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Compile on first use. The cache is beside the source or, failing that, in the user's home.

    Args:
        allocates: Whether the kernel makes arrays. If not, it does without reference counts, which
            are atomic and cost more than the arithmetic on a short vector.
        inner: Whether only other kernels call it. It then compiles sooner, with no entry point
            for Python.
        inline: Whether it is a step of one other kernel, to be compiled as part of that. Otherwise
            it is optimised on its own, and again in each kernel above it.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": _FAST_MATH,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": inner,
        "inline": "always" if inline else "never",
    }
    if not allocates:
        options["_nrt"] = False

    def compile_lazily(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        if inner or inline:
            return numba.njit(**options)(function)
        try:
            compiled = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            return numba.njit(**options)(function)
        index = _cache_index(compiled)
        if index is not None:
            _expire_with_any_kernel(index)
        return compiled

    return compile_lazily


def is_cached(compiled: Callable[..., object]) -> bool:
    """Whether a kernel has been compiled before, by this process or an earlier one."""
    if getattr(compiled, "signatures", None):
        return True
    index = _cache_index(compiled)
    return index is not None and bool(index._load_index())


def _cache_index(compiled: Callable[..., object]) -> IndexDataCacheFile | None:
    """Numba's list of a kernel's cached versions. It is private, so it may not be there."""
    return getattr(getattr(compiled, "_cache", None), "_cache_file", None)


def _expire_with_any_kernel(index: IndexDataCacheFile) -> None:
    """Numba stamps a kernel with its own file alone, and would miss an edit to one it calls."""
    load = index._load_index

    def load_unless_stale() -> dict[object, str]:
        # Numba unpickles the arguments' types before it compares stamps, and an old index may
        # name a record class that has since been moved or renamed.
        try:
            return load()
        except (AttributeError, ImportError):
            return {}

    index._source_stamp = _hash_of_all_kernels()
    index._load_index = load_unless_stale  # type: ignore[method-assign]


@cache
def _hash_of_all_kernels() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"@intrinsic" in source:
            digest.update(source)
    return digest.hexdigest()
