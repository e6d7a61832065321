"""Compiling each kernel once in a test run: the workers share Numba's cache, and lend it out."""

import shutil
import uuid
from pathlib import Path

from numba.core import caching


def save(self, key, data):
    """`IndexDataCacheFile.save`, for processes that write at once.

    Numba replaces each file atomically, but takes the first free number for a kernel's code without
    a lock. Two processes can take the same, and one signature then loads the other's code. With a
    name of its own, the worst case is a lost entry, which is compiled again.
    """
    name = self._data_name(uuid.uuid4().int >> 64)
    self._save_data(name, data)
    self._save_index(self._load_index() | {key: name})


def share_between_processes():
    caching.IndexDataCacheFile.save = save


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
