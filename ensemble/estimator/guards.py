"""Checks that the objects suit the mesh."""

from math import ceil

import numpy as np

from ensemble.errors import InputError
from ensemble.estimator.settings import MARGIN, Mesh
from ensemble.estimator.totals import Totals

NEAR = 0.75  # cells for each unit of l: closer to the observer than this, Y_lm varies within a cell or two


def box_bounds(mesh: Mesh) -> np.ndarray:
    return np.add(mesh.center, np.outer([-0.5, 0.5], mesh.box))


def near_distance(mesh: Mesh, ell_max: int) -> float:
    return NEAR * ell_max * float(mesh.spacing.max())


def require_inside(totals: Totals, mesh: Mesh, bounds: np.ndarray) -> None:
    """Refuse survey objects outside the box, naming one that holds all of `bounds`."""
    if totals.outside:
        side = 10 * ceil(float((np.ptp(bounds, axis=0) + 2 * MARGIN * mesh.spacing).max()) / 10)
        center = [round(value) for value in bounds.mean(axis=0)]
        raise InputError(
            f"{totals.outside} of the {totals.count} objects of {totals.name} lie outside the box. "
            f"mesh.box = {side} with mesh.center = {center} holds them."
        )


def doubts_about_survey(randoms: Totals, mesh: Mesh, ell_max: int) -> list[str]:
    doubts = []
    if ell_max and (np.ptp(randoms.bounds, axis=0) > np.subtract(mesh.box, 2 * mesh.spacing)).any():
        doubts.append(
            "The survey leaves under two cells of its box free, so objects at one face get the line of sight of "
            "the other, which biases the poles above 0. Enlarge mesh.box."
        )
    if randoms.close > 0.02 * randoms.count:
        doubts.append(
            f"{randoms.close / randoms.count:.0%} of the survey is within {randoms.near:.0f} Mpc/h of the observer, "
            f"where cells are too coarse for l = {ell_max}, so the highest poles lose accuracy. Use a finer mesh or "
            "fewer poles."
        )
    return doubts


def doubts_about_box(data: Totals, mesh: Mesh, los: str) -> list[str]:
    """A side that is wrong by 2% already swamps the largest scales. Along the line of sight, objects may stick out."""
    extent, chance = np.ptp(data.bounds, axis=0), max(0.005, 50 / data.count)
    excess = extent / mesh.box - 1
    if ((excess > -chance) & (excess < chance + 0.2 * np.eye(3)["xyz".index(los)])).all():
        return []
    spans, sides = (" x ".join(f"{side:.0f}" for side in lengths) for lengths in (extent, mesh.box))
    return [
        f"The objects span {spans} Mpc/h, but the periodic box is {sides}. Check mesh.box and the positions' units."
    ]
