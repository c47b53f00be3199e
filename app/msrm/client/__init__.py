"""The Python client. Its public names are those that `msrm` itself exports."""

from msrm.workers.environment import ensure_compile_cache

# The reply models lead to Numba, which does not import from a read-only installation without this.
ensure_compile_cache()
