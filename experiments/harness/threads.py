"""Hold every library to one thread."""

import os

import threadpoolctl

_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "RAYON")]
_VARIABLES += ["VECLIB_MAXIMUM_THREADS"]


class _CasadisBlas(threadpoolctl.OpenBLASController):
    """CasADi's OpenBLAS has a name of its own."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadisBlas)


def use_one() -> None:
    """Limit the libraries that are loaded, and tell those that are still to come."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    threadpoolctl.threadpool_limits(1)
