"""The estimator as one call on arrays."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.estimator import Estimator, Tracer
from ensemble.estimator.ranks import Solo
from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.estimator.totals import Reading, Totals, union
from ensemble.objects import Objects

Given = Objects | np.ndarray


def _reading(name: str, catalog: Given, comm: Any) -> Reading:
    objects = catalog if isinstance(catalog, Objects) else Objects(catalog)
    return Reading(name, lambda: [objects], has_nbar=any(comm.allgather(objects.nbar is not None)))


def _tracer(prefix: str, data: Given, randoms: Given | None, los: str | None, comm: Any) -> Tracer:
    if (randoms is None) == (los is None):
        raise InputError("Give randoms for a survey, or Spectrum(los=...) for a periodic box, and not both.")
    return Tracer(
        _reading(f"{prefix} data", data, comm),
        None if randoms is None else _reading(f"{prefix} randoms", randoms, comm),
    )


def multipoles(
    data: Given,
    randoms: Given | None = None,
    *,
    spectrum: Spectrum,
    mesh: Mesh | None = None,
    cross: tuple[Given, Given | None] | None = None,
    comm: Any = None,
) -> xr.Dataset:
    """P_l(k) = (2l + 1) <F_l(k) conj F_0(k)> / I, less the shot noise for l = 0 (Hand et al. 2017).

    Catalogs are `Objects`, or positions of shape (n, 3). A periodic box has no randoms, and `spectrum.los`.
    `cross` holds the data and randoms of a second tracer, which then gives F_0. With an MPI communicator each
    rank passes its own share of the objects, and all get the result: `power` (ell, k), whose odd poles hold the
    imaginary part, `modes`, `k_eff`, `shot_noise`, `norm` and `alpha`.
    """
    comm = Solo() if comm is None else comm
    tracers = [_tracer("the", data, randoms, spectrum.los, comm)]
    if cross is not None:
        if not isinstance(cross, tuple | list) or len(cross) != 2:
            raise InputError("Give cross=(data, randoms) for the second tracer, or cross=(data, None) in a box.")
        tracers.append(_tracer("the second tracer's", *cross, spectrum.los, comm))
    readings = [reading for tracer in tracers if tracer.randoms for reading in (tracer.data, tracer.randoms)]
    bounds = union(*(Totals(r.name).scan(r.pieces(), comm).bounds for r in readings)) if readings else None
    edges = spectrum.edges
    mesh = (mesh or Mesh()).fitted(edges[-1], bounds)
    estimator = Estimator(mesh, spectrum, bounds, comm, len(tracers))
    (result,) = estimator.measure(tracers, [(0, len(tracers) - 1)])
    estimator.release()
    for note in dict.fromkeys(estimator.notes):
        warnings.warn(note, EnsembleWarning, stacklevel=2)
    volume, wavenumber = {"units": "(Mpc/h)^3"}, {"units": "h/Mpc"}
    return xr.Dataset(
        {
            "power": (("ell", "k"), result.power, volume),
            "modes": ("k", estimator.correlator.modes),
            "k_eff": ("k", estimator.correlator.k_eff, wavenumber),
            "shot_noise": ((), result.shot_noise, volume),
            "norm": ((), result.norm, {"units": "(h/Mpc)^3"}),
            "alpha": result.alpha,
        },
        coords={"ell": list(spectrum.ells), "k": ("k", (edges[:-1] + edges[1:]) / 2, wavenumber)},
        attrs={"box": list(mesh.box), "center": list(mesh.center), "size": list(mesh.size)},
    )
