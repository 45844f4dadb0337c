"""True disease prevalence by neighbourhood, from administrative health claims.

The names in `__all__` are the public Python API. Every submodule is private.
"""

from importlib import import_module
from typing import Any

# Loaded on first use, so that `prevalens --help` pays for neither JAX nor Polars.
_HOMES = {
    "SNAKEFILE": "prevalens.paths",
    "InputError": "prevalens.errors",
    "Results": "prevalens.results.store",
    "open_results": "prevalens.results.store",
    "fit": "prevalens.prevalence.table",
    "underdiagnosis": "prevalens.underdiagnosis.exposure.region",
    "screening": "prevalens.underdiagnosis.screening",
    "trend": "prevalens.underdiagnosis.trend",
}
__all__ = list(_HOMES)

# The first import of a subpackage binds its name here, which would hide the function of the same name.
import_module("prevalens.underdiagnosis")
del globals()["underdiagnosis"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'prevalens' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
