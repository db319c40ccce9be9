"""Where a sample lies and how dense it is. A campaign's first task finds this, once for all its mocks."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple

from ensemble.digests import Input
from ensemble.errors import InputError
from ensemble.store.encoding import JsonObject


@dataclass(frozen=True)
class RadialShells:
    """A survey in shells of distance, as Gaussian theory needs it. Each field has one value a shell."""

    volume: tuple[float, ...]  # (Mpc/h)^3
    nbar: tuple[float, ...]  # (h/Mpc)^3
    fkp: tuple[float, ...]  # the mean FKP weight


@dataclass(frozen=True)
class RadialDensity:
    """The n(z) that was measured from the randoms and the sky area."""

    distance: tuple[float, ...]  # Mpc/h
    nbar: tuple[float, ...]  # (h/Mpc)^3


class RandomsTotals(NamedTuple):
    """The number of randoms, and the sum of weight * fkp over them."""

    objects: int
    weight: float


class FieldBox(NamedTuple):
    """The sides and the centre of the box in which a sample is reconstructed, in Mpc/h."""

    box: tuple[float, ...]
    center: tuple[float, ...]


@dataclass(frozen=True)
class Geometry:
    """A sample's fitted mesh and what fills it. A periodic box has `los`; a survey has the fields after `volume`."""

    box: tuple[float, ...]  # three sides, in Mpc/h
    center: tuple[float, ...]  # Mpc/h
    size: tuple[int, ...]  # cells along each side
    los: str | None = None  # the axis of the line of sight
    volume: float | None = None  # (Mpc/h)^3; None if the randoms are too few to tell
    bounds: tuple[tuple[float, ...], ...] | None = None  # lowest and highest corner of all randoms on this mesh
    shells: RadialShells | None = None  # None, too, if the randoms are too few
    nbar_table: RadialDensity | None = None  # only if the catalogs take their n(z) from it
    randoms: RandomsTotals | None = None  # of the first mock, if each has its own
    coarse_size: tuple[int, ...] | None = None  # of the mesh of the harmonics, if it is not the painted one
    field_box: FieldBox | None = None  # if the sample is reconstructed
    close_randoms: dict[str, list[list[float]]] | None = None  # by partner: shared randoms' close pairs, as (ell, k)
    z_eff: float | None = None  # if the campaign tells redshifts
    inputs: tuple[Input, ...] = ()  # the files of the shared randoms from which all this came
    nbar_mock: int | None = None  # the one from which `nbar_table` came
    nbar_inputs: tuple[Input, ...] = ()  # and its files


def geometry_to_json(by_sample: Mapping[str, Geometry]) -> JsonObject:
    """Spell the geometry of each sample as a store's attribute `geometry` does."""
    spelled = {}
    for name, geometry in by_sample.items():
        fields = asdict(geometry)
        if geometry.randoms and not geometry.shells:
            fields["shells"] = {}  # null is for a box
        for optional in ("coarse_size", "field_box", "close_randoms", "inputs", "nbar_inputs"):
            if not fields[optional]:
                del fields[optional]
        for optional in ("z_eff", "nbar_mock"):
            if fields[optional] is None:
                del fields[optional]
        spelled[name] = fields
    return spelled


def geometry_from_json(spelled: JsonObject) -> dict[str, Geometry]:
    """Read the geometry of each sample from a store's attribute `geometry`, once that is parsed."""
    try:
        return {name: _geometry(fields) for name, fields in spelled.items()}
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(
            f"The attribute `geometry` is not as a campaign writes it ({error!r}). Restore it, or leave it out."
        ) from None


def _geometry(fields: JsonObject) -> Geometry:
    bounds = fields.get("bounds")
    shells = fields.get("shells")
    nbar_table = fields.get("nbar_table")
    randoms = fields.get("randoms")
    coarse_size = fields.get("coarse_size")
    field_box = fields.get("field_box")
    return Geometry(
        box=tuple(fields["box"]),
        center=tuple(fields["center"]),
        size=tuple(fields["size"]),
        los=fields.get("los"),
        volume=fields.get("volume"),
        bounds=tuple(map(tuple, bounds)) if bounds else None,
        shells=RadialShells(**_columns(shells)) if shells else None,
        nbar_table=RadialDensity(**_columns(nbar_table)) if nbar_table else None,
        randoms=RandomsTotals(*randoms) if randoms else None,
        coarse_size=tuple(coarse_size) if coarse_size else None,
        field_box=FieldBox(*map(tuple, field_box)) if field_box else None,
        close_randoms=fields.get("close_randoms"),
        z_eff=fields.get("z_eff"),
        inputs=tuple(Input(*one) for one in fields.get("inputs", ())),
        nbar_mock=fields.get("nbar_mock"),
        nbar_inputs=tuple(Input(*one) for one in fields.get("nbar_inputs", ())),
    )


def _columns(table: Mapping[str, list[float]]) -> dict[str, tuple[float, ...]]:
    return {name: tuple(column) for name, column in table.items()}
