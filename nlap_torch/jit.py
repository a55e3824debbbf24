"""Numba compilation that is cached on disk."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# NaN and infinity keep their meaning: the kernels rely on them to report failure.
_REASSOCIATE = {"reassoc", "contract", "nsz"}


def kernel(allocates: bool = True, inner: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile on first use. The cache is beside the source or, failing that, in the user's home.

    A kernel that allocates nothing can do without reference counts, which are atomic and cost
    more than the arithmetic on a short vector. An `inner` one is called by other kernels only,
    and compiles sooner without an entrance for Python.
    """

    def compile_lazily(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"nogil": True, "fastmath": _REASSOCIATE, "error_model": "numpy"}
        options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": inner}
        if not allocates:
            options["_nrt"] = False
        try:
            compiled = numba.njit(cache=not inner, **options)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            return numba.njit(**options)(function)
        # Numba stamps a kernel with its own file alone, and would miss an edit to one it calls.
        if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
            index._source_stamp = _stamp()
        return compiled

    return compile_lazily


def is_cached(compiled: Any) -> bool:
    """Whether a kernel has been compiled before, by this process or an earlier one."""
    index = getattr(compiled._cache, "_cache_file", None)
    return bool(compiled.signatures or (index and index._load_index()))


@cache
def _stamp() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    kernels = b"".join(text for text in sources if b"@kernel" in text or b"@intrinsic" in text)
    return hashlib.sha256(kernels).hexdigest()
