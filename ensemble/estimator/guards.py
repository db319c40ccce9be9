"""Checks that the objects suit the mesh."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from ensemble.doubts import doubt
from ensemble.errors import InputError
from ensemble.estimator.comparison import Mismatch
from ensemble.estimator.settings import MARGIN, Mesh
from ensemble.estimator.totals import Totals

NEAR = 0.75  # cells for each unit of l: closer to the observer than this, Y_lm varies within a cell or two
WIDEST_USUAL_CUT = 1.0  # degrees


def box_bounds(mesh: Mesh) -> np.ndarray:
    """The lowest and the highest corner of the box, in Mpc/h."""
    return np.add(mesh.center, np.outer([-0.5, 0.5], mesh.box))


def near_distance(mesh: Mesh, ell_max: int) -> float:
    """The distance from the observer, in Mpc/h, within which the cells are too coarse for the highest pole."""
    return NEAR * ell_max * float(mesh.spacing.max())


def require_inside(totals: Totals, mesh: Mesh, bounds: np.ndarray, mismatches: Sequence[Mismatch] = ()) -> None:
    """Refuse survey objects outside the box. Unless the randoms are the cause, name a box that holds `bounds`."""
    if not totals.outside:
        return
    fault = f"{totals.outside} of the {totals.count} objects of {totals.name} lie outside the box."
    causes = [mismatch.text for mismatch in mismatches if mismatch.strays]
    if causes:
        raise InputError(" ".join([fault, *causes]))
    sides = np.ptp(bounds, axis=0) + 2 * MARGIN * mesh.spacing
    side = 10 * ceil(float(sides.max()) / 10)
    center = [round(value) for value in bounds.mean(axis=0)]
    raise InputError(f"{fault} mesh.box = {side} with mesh.center = {center} holds them.")


def doubts_about_weights(totals: Totals) -> list[str]:
    return totals.census.doubts(totals.name, totals.count)


def doubts_about_survey(randoms: Totals, mesh: Mesh, ell_max: int) -> list[str]:
    found = []
    free = mesh.box - np.ptp(randoms.bounds, axis=0)
    if ell_max and (free < 2 * mesh.spacing).any():
        message = (
            "The survey leaves under two cells of its box free, so objects at one face get the line of sight of "
            "the other, which biases the poles above 0. Enlarge mesh.box."
        )
        found.append(doubt("tight-box", message))
    if randoms.close > 0.02 * randoms.count:
        message = (
            f"{randoms.close / randoms.count:.0%} of the survey is within {randoms.near:.0f} Mpc/h of the observer, "
            f"where cells are too coarse for l = {ell_max}, so the highest poles lose accuracy. Use a finer mesh or "
            "fewer poles."
        )
        found.append(doubt("near-observer", message))
    return found


def doubts_about_box(data: Totals, mesh: Mesh, los: str) -> list[str]:
    """A side that is wrong by 2% already swamps the largest scales. Along the line of sight, objects may stick out."""
    extent = np.ptp(data.bounds, axis=0)
    excess = extent / mesh.box - 1
    chance = _chance_gap(data)
    most_excess = np.full(3, chance)
    most_excess["xyz".index(los)] += 0.2
    if ((-chance < excess) & (excess < most_excess)).all():
        return []
    message = (
        f"The objects span {_sides(extent)} Mpc/h, but the periodic box is {_sides(mesh.box)}. Check mesh.box and "
        "the positions' units, and that no part of the catalog is missing."
    )
    return [doubt("box-side", message)]


def falls_short(data: Totals, box: Sequence[float]) -> bool:
    """Whether the objects leave a face of their periodic box empty."""
    return bool((np.ptp(data.bounds, axis=0) / box <= 1 - _chance_gap(data)).any())


def _chance_gap(data: Totals) -> float:
    return max(0.005, 50 / data.count)


def _sides(lengths: Sequence[float] | np.ndarray) -> str:
    return " x ".join(f"{side:.0f}" for side in lengths)


def doubts_about_cut(theta_cut: float | None, is_shifted: bool) -> list[str]:
    """Of a sample's angular cut, in degrees."""
    found = []
    if theta_cut and theta_cut > WIDEST_USUAL_CUT:
        message = f"spectrum.theta_cut is {theta_cut:g} degrees, where DESI cuts at 0.05. Check its unit."
        found.append(doubt("wide-cut", message))
    if theta_cut and is_shifted:
        message = (
            "theta_cut removes the pairs that are close after reconstruction. Those that lost a fibre were close "
            "before it, and the window, too, is that of unshifted randoms. Keep the cut for samples without "
            "reconstruction."
        )
        found.append(doubt("shifted-cut", message))
    return found
