"""Do the data and the randoms describe the same survey? If not, their difference passes for large-scale power."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.estimator.contrast import Contrast, strongest_contrasts
from ensemble.estimator.footprint import Footprint, Located, Support
from ensemble.estimator.thinning import Points, Thinner
from ensemble.objects import Objects
from ensemble.ranks import SOLO

DATA_KEPT = 2**15  # at most this many objects are compared
RANDOMS_KEPT = 2**16
FEWEST_DATA = 20
FEWEST_RANDOMS = 200
SIGMAS = 5.5
STRAYS = 0.005  # the share of the data that may lie where there are no randoms
APART = 0.9  # if this share does, the catalogs do not belong together

ToRedshift = Callable[[np.ndarray], np.ndarray]  # from distances in Mpc/h

_CAUSES = {
    "radial": "Check that both have the same redshift cut and the same radial weights, such as `fkp`.",
    "sky": "Check that both are of the same cap, and have the same mask and the same angular weights.",
}


@dataclass(frozen=True)
class Mismatch:
    """One way in which the catalogs differ."""

    kind: str  # "radial" or "sky"
    finding: str
    strays: float = 0.0  # the share of the data where there are no randoms

    @property
    def text(self) -> str:
        direction = "along the line of sight" if self.kind == "radial" else "on the sky"
        return f"The data and the randoms differ {direction}: {self.finding}. {_CAUSES[self.kind]}"

    @property
    def warning(self) -> str:
        return doubts.doubt(self.kind, f"{self.text} The difference passes for power on large scales.")


def footprint_of(randoms: Points) -> Footprint | None:
    """The cells in which to compare, or None if the randoms are too few to tell anything."""
    return Footprint(randoms) if len(randoms.w) >= FEWEST_RANDOMS else None


def compare(data: Points, footprint: Footprint | None, to_redshift: ToRedshift | None = None) -> list[Mismatch]:
    """How the data differ from the randoms, beyond what clustering explains: at most one mismatch of each kind."""
    if footprint is None or len(data.w) < FEWEST_DATA:
        return []
    located = footprint.locate(data)
    radial = _radial_strays(located, footprint, to_redshift)
    sky = _sky_strays(located, footprint)
    strays = [mismatch for mismatch in (radial, sky) if mismatch]
    if any(mismatch.strays > 0.5 for mismatch in strays):
        return strays

    radial_contrast, sky_contrast = strongest_contrasts(footprint.count(located), footprint)
    if not radial and radial_contrast.sigmas > SIGMAS:
        radial = _radial_contrast(radial_contrast, located, footprint, to_redshift)
    if not sky and sky_contrast.sigmas > SIGMAS:
        sky = _sky_contrast(sky_contrast, located, footprint)
    return [mismatch for mismatch in (radial, sky) if mismatch]


def require_overlap(found: list[Mismatch], data: str, randoms: str) -> None:
    """Refuse catalogs, named `data` and `randoms`, that have next to nothing in common."""
    for mismatch in found:
        if mismatch.strays > APART:
            raise InputError(f"The objects of {data} and of {randoms} hardly overlap. {mismatch.text}")


def thinned(pieces: Iterable[Objects], most: int) -> Points:
    """An even sample of a catalog, on one rank."""
    thinner = Thinner(most)
    for objects in pieces:
        w = np.multiply(objects.weight, objects.fkp, dtype=float)
        thinner.add(objects.position, np.broadcast_to(w, len(objects.position)))
    return thinner.points(SOLO)


def _stray_share(is_stray: np.ndarray, support: Support) -> float:
    """The share of the data where there are no randoms, or 0 if chance explains it."""
    count = np.count_nonzero(is_stray)
    share = count / len(is_stray)
    return share if count >= 10 and share > STRAYS + 10 * support.missed else 0.0


def _radial_strays(data: Located, footprint: Footprint, to_redshift: ToRedshift | None) -> Mismatch | None:
    is_stray = ~footprint.radial_support.occupied[data.step]
    share = _stray_share(is_stray, footprint.radial_support)
    if not share:
        return None
    spans = _radial_spans(data, footprint, to_redshift)
    return Mismatch("radial", f"{_percent(share)} of the data lie at distances without randoms. {spans}", share)


def _sky_strays(data: Located, footprint: Footprint) -> Mismatch | None:
    is_stray = ~footprint.sky_support.occupied[data.column, data.row]
    share = _stray_share(is_stray, footprint.sky_support)
    if not share:
        return None
    where = _sky_span(data.points.position[is_stray])
    randoms = _sky_span(footprint.randoms.points.position)
    finding = f"{_percent(share)} of the data, at {where}, lie where there are no randoms. The randoms span {randoms}"
    return Mismatch("sky", finding, share)


def _radial_contrast(
    contrast: Contrast, data: Located, footprint: Footprint, to_redshift: ToRedshift | None
) -> Mismatch:
    randoms = footprint.randoms
    inside = contrast.members[footprint.shell(randoms)]
    where = _distance_span(randoms.distance[inside], to_redshift)
    spans = _radial_spans(data, footprint, to_redshift)
    return Mismatch("radial", f"at {where}, {_amount(contrast)}. {spans}")


def _sky_contrast(contrast: Contrast, data: Located, footprint: Footprint) -> Mismatch:
    randoms = footprint.randoms
    inside = contrast.members[footprint.patch(randoms)]
    where = _sky_span(randoms.points.position[inside])
    spans = f"The data span {_sky_span(data.points.position)}, and the randoms {_sky_span(randoms.points.position)}"
    return Mismatch("sky", f"at {where}, {_amount(contrast)}. {spans}")


def _amount(contrast: Contrast) -> str:
    if contrast.ratio < 0.01:
        return f"there are {_percent(contrast.share)} of the randoms and next to no data"
    if contrast.ratio < 1:
        return f"the data have {_percent(1 - contrast.ratio)} less weight than the randoms predict"
    return f"the data have {_percent(contrast.ratio - 1)} more weight than the randoms predict"


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.02 else f"{share:.0%}"


def _radial_spans(data: Located, footprint: Footprint, to_redshift: ToRedshift | None) -> str:
    of_data = _distance_span(data.distance, to_redshift)
    of_randoms = _distance_span(footprint.randoms.distance, to_redshift)
    return f"The data span {of_data}, and the randoms {of_randoms}"


def _distance_span(distance: np.ndarray, to_redshift: ToRedshift | None) -> str:
    ends = np.array([distance.min(), distance.max()])
    if to_redshift is None:
        return f"distances of {ends[0]:.0f} to {ends[1]:.0f} Mpc/h"
    near, far = to_redshift(ends)
    return f"z = {near:.3f} to {far:.3f}"


def _sky_span(position: np.ndarray) -> str:
    """The range of RA, which may pass through 0, and of DEC, in degrees."""
    x, y, z = position.T
    dec = np.degrees(np.arctan2(z, np.hypot(x, y)))
    ra = np.sort(np.degrees(np.arctan2(y, x)) % 360)
    gaps = np.diff(ra, append=ra[0] + 360)
    widest = int(gaps.argmax())
    first, last = (0.0, 360.0) if gaps[widest] < 2 else (ra[(widest + 1) % len(ra)], ra[widest])
    return f"RA {first:.1f} to {last:.1f}, DEC {dec.min():.1f} to {dec.max():.1f}"
