"""Compilation with a disk cache that is safe on clusters.

numba's own cache raises where no folder is writable, lets jobs that start together pair one job's index
with another's code, and misses an edit to a callee in another file.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_INLINED = ("registers.py", "simd.py", "unrolled.py", "kernel.py")  # compiled into the functions of other files


def _cache_roots() -> list[Path]:
    given = [os.environ.get(name) for name in ("FTKW_CACHE_DIR", "NUMBA_CACHE_DIR")]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [Path(folder) for folder in given if folder] + [Path(home, "ftkw")]
    with contextlib.suppress(OSError):
        roots.append(Path(tempfile.gettempdir(), f"ftkw-{os.getuid()}"))
    return roots


@functools.cache
def _cache_folder() -> Path | None:
    """A writable folder of the user's own, named after the compiled sources."""
    digest = hashlib.sha256(numba.__version__.encode())
    for name in _INLINED:
        digest.update(Path(__file__).with_name(name).read_bytes())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.mkdir(mode=0o700, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder.stat().st_uid == os.getuid():  # the cache holds code that will be run
                return folder
    return None


class _LockedCache(FunctionCache):
    def save_overload(self, sig: Any, data: Any) -> None:
        # Without a lock or without room the code is not kept, which costs only time.
        with contextlib.suppress(OSError), open(Path(self.cache_path, "lock"), "a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use. The result runs without the interpreter lock, so Python threads can share work."""
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
    if folder := _cache_folder():
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _LockedCache(function)
        finally:
            config.CACHE_DIR = before
    return dispatcher
