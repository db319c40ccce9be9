"""Which files make a catalog, and how their columns become positions and weights. Nothing here opens them."""

import math
from dataclasses import dataclass
from pathlib import Path

from ensemble import patterns
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable
from ensemble.catalogs.expressions import parse
from ensemble.errors import InputError
from ensemble.theory.distances import MAX_REDSHIFT, Cosmology, DistanceTable

AXES = ("x", "y", "z")
EXPRESSION_KEYS = ("weight", "fkp", "nbar", "select", "velocity", "displacement", "distance")


@dataclass(frozen=True)
class Parent:
    """Other `files`, which give a catalog some `columns`. `ids` names the column of IDs in the catalog, and in them."""

    files: tuple[str, ...]
    columns: tuple[str, ...]
    ids: tuple[str, str] = ("TARGETID", "TARGETID")
    hdu: int | str | None = None
    group: str | None = None

    def __post_init__(self) -> None:
        if not self.files or not self.columns:
            raise InputError('parent: give its files and what to take, as in { files = "p.fits", columns = ["RA"] }.')
        for pattern in self.files:
            patterns.has_mock(pattern)  # refuses stray braces


@dataclass(frozen=True)
class CatalogSettings:
    """The keys of [data] or [randoms], checked. docs/catalogs.md describes each.

    `files` are patterns, whose matches are joined. Positions come from `sky` (degrees and redshift, with a
    `cosmology`; or degrees and a `distance`) or from `position` (Mpc/h). In a box, `velocity` (km/s, at `redshift`) or
    `displacement` (Mpc/h) moves objects along the axis `los`. With `needs_vectors`, it must be a column of three.
    """

    files: tuple[str, ...]
    cosmology: Cosmology | None = None
    columns: tuple[str, ...] | None = None
    sky: tuple[str, ...] | None = None
    position: tuple[str, ...] | str | None = None
    weight: str = "1"
    fkp: str = "1"
    nbar: str | NbarTable | NbarFromFkp | NbarFromRandoms | None = None
    select: str | None = None
    velocity: str | None = None
    displacement: str | None = None
    redshift: float | None = None
    los: str | None = None
    hdu: int | str | None = None
    group: str | None = None
    distance: str | None = None
    needs_vectors: bool = False
    parents: tuple[Parent, ...] = ()

    def __post_init__(self) -> None:
        self._freeze_lists()
        self._check_expressions()
        if not self.files:
            raise InputError("files: name at least one file.")
        for pattern in self.files:
            patterns.has_mock(pattern)  # refuses stray braces
        self._check_columns()
        self._check_coordinates()
        self._check_shift()

    @property
    def has_nbar(self) -> bool:
        """Whether the objects carry a number density."""
        return self.nbar is not None

    @property
    def has_redshifts(self) -> bool:
        """Whether the distances come from redshifts."""
        return bool(self.sky) and not self.distance

    @property
    def distances(self) -> DistanceTable:
        """Comoving distance in Mpc/h, as a function of redshift."""
        assert self.cosmology
        return self.cosmology.distances

    def _freeze_lists(self) -> None:
        """Tuples of text can be hashed."""
        if isinstance(self.files, str | Path):
            object.__setattr__(self, "files", (str(self.files),))
        for key in ("files", "columns", "sky", "position"):
            value = getattr(self, key)
            if isinstance(value, list | tuple):
                object.__setattr__(self, key, tuple(map(str, value)))

    def _check_expressions(self) -> None:
        """A number becomes the expression that spells it."""
        for key in EXPRESSION_KEYS:
            value = getattr(self, key)
            if isinstance(value, int | float):
                if not math.isfinite(value) or value < 0:
                    raise InputError(f"{key} is {value}, but must be finite and not negative.")
                object.__setattr__(self, key, str(value))
            elif isinstance(value, str):
                parse(value, key)

    def _check_columns(self) -> None:
        names = [name.removesuffix("?") for name in self.columns or ()]
        optional = [name.endswith("?") for name in self.columns or ()]
        if isinstance(self.columns, str) or "" in names or len(set(names)) < len(names):
            raise InputError('columns: list a different name for each column, as in ["RA", "DEC", "Z"].')
        if optional != sorted(optional):
            raise InputError('columns: only the last names can be optional, as in ["RA", "DEC", "Z", "WEIGHT?"].')
        taken = [name.lower() for parent in self.parents for name in (parent.ids[0], *parent.columns)]
        for name in (name for parent in self.parents for name in parent.columns):
            if taken.count(name.lower()) > 1:
                raise InputError(f"parent: {name} is taken twice, or is an ID too. List it in one `columns` alone.")

    def _check_coordinates(self) -> None:
        if (self.sky is None) == (self.position is None):
            raise InputError('Give either sky = ["RA", "DEC", "Z"] or position = ["x", "y", "z"], but not both.')
        key, entries = ("position", self.position) if self.sky is None else ("sky", self.sky)
        if self.distance and len(self.sky or ()) != 2:
            raise InputError(
                'distance takes the place of the redshift, so it needs two angles, as in sky = ["RA", "DEC"]. '
                'To drop one that is inherited, set distance = "".'
            )
        wanted = 2 if self.distance else 3
        if isinstance(entries, str) and key == "position":
            parse(entries, key)
        elif not isinstance(entries, tuple) or len(entries) != wanted or len(set(entries)) < wanted:
            hint = " Two angles need `distance`." if self.sky and len(self.sky) == 2 else ""
            raise InputError(f"{key}: give three different columns or expressions, not {entries!r}.{hint}")
        else:
            for entry in entries:
                parse(entry, key)
        if self.has_redshifts and self.cosmology is None:
            raise InputError(
                "sky: redshifts need a cosmology to become distances. Add [cosmology] with omega_m. If the third "
                "column is a distance already, take it out of `sky` and name it as `distance`."
            )
        if isinstance(self.nbar, NbarTable) and not self.has_redshifts:
            raise InputError(
                "nbar: a table of n(z) needs redshifts in `sky`. Give them, or nbar as a column or a number."
            )
        if isinstance(self.nbar, NbarFromFkp) and self.fkp == "1":
            raise InputError("nbar: to come from the FKP weights, it needs `fkp` to name their column.")

    def _check_shift(self) -> None:
        if not self.velocity and not self.displacement:
            return
        if self.velocity and self.displacement:
            raise InputError("Give either `velocity` (km/s) or `displacement` (Mpc/h), but not both.")
        if self.sky or self.los not in AXES:
            key = "velocity" if self.velocity else "displacement"
            raise InputError(f'{key}: only a box can be shifted. It needs `position`, and los = "x", "y" or "z".')
        has_redshift = self.redshift is not None and 0 <= self.redshift <= MAX_REDSHIFT
        if self.velocity and (self.cosmology is None or not has_redshift):
            raise InputError(f"velocity: needs the box's `redshift` (0 to {MAX_REDSHIFT:g}) and a [cosmology].")
