"""What a server sets in its environment before it imports NumPy or Numba, for itself and its solver processes."""

import os
import sys

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def prepare(log_level: str) -> None:
    # The pool decides who gets a core, and a threaded sum would make results depend on the machine.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # A new interpreter would look in the working directory first, and another project's `app` may be there.
    os.environ.update(PYTHONSAFEPATH="1", PYTHONPATH=os.pathsep.join(map(os.path.abspath, sys.path)))
    os.environ["MSRM_LOG_LEVEL"] = log_level
