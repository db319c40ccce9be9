"""Power spectrum multipoles of galaxy catalogs, and the statistics of many of them."""

from importlib import import_module
from typing import Any

# Names load on first use, so that a command pays only for what it needs.
_HOMES = {
    "InputError": "ensemble.errors",
    "EnsembleWarning": "ensemble.errors",
    "Objects": "ensemble.objects",
    "Mesh": "ensemble.estimator.settings",
    "Spectrum": "ensemble.estimator.settings",
    "multipoles": "ensemble.estimator.arrays",
    "open_store": "ensemble.store.reader",
    "status": "ensemble.store.reader",
    "reduce": "ensemble.statistics.reduce",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
