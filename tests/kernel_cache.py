"""Compiling each kernel once in a test run: the workers share Numba's cache, and lend it out."""

import shutil
from pathlib import Path

from numba.core import caching


def lend(source, package, cache):
    """Fill `cache` with the kernels compiled in `source`, for a copy of it at `package`.

    Numba checks them against the copy's files, and compiles whatever is missing or stale.
    """
    for index in source.rglob("__pycache__/*.nbi"):
        module = Path(package, index.parents[1].relative_to(source), "module.py")
        folder = cache / caching.UserWideCacheLocator.get_suitable_cache_subpath(str(module))
        folder.mkdir(parents=True, exist_ok=True)
        for path in [index, *index.parent.glob(f"{index.stem}.*.nbc")]:
            shutil.copy(path, folder)
    return cache
