"""The one way that functions are compiled, and the key under which their machine code is cached."""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parents[2]
# Parsing the files would slow every start. A test holds this pattern to the true graph of imports.
_IMPORT = re.compile(rb"\n *(?:import (msrm[\w.]*)|from (msrm[\w.]*) import (\([^)]*|.*))")


def compiled(function: Function) -> Function:
    """Compile with IEEE arithmetic."""
    return _compile(function)


def vectorised(function: Function) -> Function:
    """Compile a loop whose sums may be reordered, which is what lets it use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def elementary(function: Function) -> Function:
    """Compile a scalar helper for such loops. It keeps its order of operations when it is inlined."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    dispatcher._cache = _SourceKeyedCache(function)
    return cast(Function, dispatcher)


class _SourceKeyedCache(FunctionCache):  # type: ignore[misc]
    """Machine code holds the constants and functions of other files, but Numba's cache watches only a function's own.

    The key is in the files' names, so that no interrupted or concurrent write can pair a new index with old code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        key = _source_key(Path(inspect.getfile(function)))
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._impl.filename_base}.{key}", key)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load all its compiler's registries. Cached code needs only the memory runtime."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def sources(file: Path) -> set[Path]:
    """`file`, and the files of this package that it imports, directly or through others."""
    found, unread = {file}, [file]
    while unread:
        new = _read(unread.pop())[1] - found
        found |= new
        unread += new
    return found


@cache
def _source_key(file: Path) -> str:
    return hashlib.sha256(b"".join(sorted(_read(source)[0] for source in sources(file)))).hexdigest()[:16]


@cache
def _read(file: Path) -> tuple[bytes, set[Path]]:
    """The digest of a file, and the files that it imports."""
    text = b"\n" + file.read_bytes()
    imported = set()
    for module, parent, names in _IMPORT.findall(text):
        home = _file_of(module or parent)
        if home and home.name == "__init__.py" and names:
            # A name taken from a package may be one of its modules.
            imported |= {_file_of(parent + b"." + name) or home for name in re.findall(rb"\w+", names)}
        elif home:
            imported.add(home)
    return hashlib.sha256(text).digest(), imported


@cache
def _file_of(module: bytes) -> Path | None:
    path = _SOURCE_ROOT.joinpath(*module.decode().split("."))
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)
