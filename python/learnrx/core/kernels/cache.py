"""Numba's cache on disk, made to bear concurrent writers, damaged files and read-only folders."""

import inspect
import pickle
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from numba.core import caching

_LOCATORS: Any = caching.CompileResultCacheImpl._locator_classes
# The same places in the same order, but without the test that each can be written.
_READ_ONLY_LOCATORS: Any = [
    type(kind.__name__, (kind,), {"ensure_cache_path": lambda self: None}) for kind in _LOCATORS
]


class _SharedIndex(caching.IndexDataCacheFile):
    """One kernel's files in one folder. What cannot be read counts as not compiled yet."""

    def save(self, key: Any, data: Any) -> None:
        # Numba numbers its files without a lock, so two processes could mix up their signatures.
        name, content = self._data_name(zlib.crc32(repr(key).encode())), self._dump(data)
        self._save_data(name, (zlib.crc32(content), content))
        self._save_index(self._load_index() | {key: name})

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling a damaged file can raise anything.
            checksum, content = super().load(key)
            if checksum == zlib.crc32(content):
                return pickle.loads(content)
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}


class _Folders:
    """Numba takes the first folder that it can write. The read-only ones before it are read too."""

    def __init__(self, function: Any, chosen: Any, name: str) -> None:
        self._is_writable = type(chosen) not in _READ_ONLY_LOCATORS
        stamp = chosen.get_source_stamp()
        last = chosen.get_cache_path() if self._is_writable else None
        self._indexes = [_SharedIndex(folder, name, stamp) for folder in _folders(function, last)]

    def load(self, key: Any) -> Any:
        return next(filter(None, (index.load(key) for index in self._indexes)), None)

    def save(self, key: Any, data: Any) -> None:
        if self._is_writable:
            self._indexes[-1].save(key, data)


def _folders(function: Any, last: str | None) -> Iterator[str]:
    """The folders that Numba considers for a function, up to `last`."""
    for kind in _READ_ONLY_LOCATORS:
        if locator := kind.from_function(function, inspect.getfile(function)):
            if locator.get_cache_path() == last:
                break
            yield locator.get_cache_path()
    if last is not None:
        yield last


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = _LOCATORS + _READ_ONLY_LOCATORS


class _Cache(caching.FunctionCache):
    _impl_class = _Implementation


def enable_caching(kernel: Any) -> None:
    """Replaces Numba's `enable_caching`, to use the cache of this module."""
    cache: Any = _Cache(kernel.py_func)
    cache._cache_file = _Folders(kernel.py_func, cache._impl.locator, cache._impl.filename_base)
    kernel._cache = cache
