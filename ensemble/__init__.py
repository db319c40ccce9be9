"""Power spectrum multipoles of galaxy catalogs, and the statistics of many of them."""

from ensemble.lazy import lazy_names

_HOMES = {
    "InputError": "ensemble.errors",
    "EnsembleWarning": "ensemble.errors",
    "Objects": "ensemble.objects",
    "Mesh": "ensemble.estimator.settings",
    "Spectrum": "ensemble.estimator.settings",
    "multipoles": "ensemble.estimator.arrays",
    "open_store": "ensemble.store.reader",
    "status": "ensemble.store.reader",
    "import_spectra": "ensemble.exchange.importing",
    "export": "ensemble.exchange.exporting",
    "reduce": "ensemble.statistics.reduce",
    "Kaiser": "ensemble.statistics.kaiser",
    "Model": "ensemble.statistics.models",
    "Derivatives": "ensemble.statistics.models",
    "forecast": "ensemble.statistics.forecast",
    "wedge_edges": "ensemble.statistics.wedges",
    "to_wedges": "ensemble.statistics.wedges",
    "systematic_poles": "ensemble.statistics.systematic",
    "gaussian_covariance": "ensemble.statistics.gaussian",
    "plot": "ensemble.plots.figures",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
