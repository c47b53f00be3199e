"""What a server sets in its environment before it imports NumPy or Numba, for itself and its solver processes."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

import msrm

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def prepare(log_level: str) -> None:
    # The pool decides who gets a core, and a threaded sum would make results depend on the machine.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # A new interpreter would look in the working directory first, where a user's file could shadow a library.
    os.environ.update(PYTHONSAFEPATH="1", PYTHONPATH=os.pathsep.join(map(os.path.abspath, sys.path)))
    os.environ["MSRM_LOG_LEVEL"] = log_level
    ensure_compile_cache()


def ensure_compile_cache() -> None:
    """Numba will not import without a cache that it can write to, and will not read from one that it cannot."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    own = Path(msrm.__file__).parent / "__pycache__"
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "numba"
    if any(map(_writable, [Path(chosen)] if chosen else [own, users])):
        return
    os.environ["NUMBA_CACHE_DIR"] = copy = tempfile.mkdtemp(prefix="msrm-compiled-")
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    for file in Path(chosen).glob("*/*.nb[ic]") if chosen else ():
        (Path(copy) / file.parent.name).mkdir(exist_ok=True)
        shutil.copyfile(file, Path(copy) / file.parent.name / file.name)


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
