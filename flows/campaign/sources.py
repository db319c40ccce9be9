"""From a sample's keys to its catalogs on disk."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ensemble import patterns
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable
from ensemble.catalogs.expressions import parse
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.settings import EXPRESSION_KEYS, Parent
from ensemble.errors import EnsembleWarning, InputError
from ensemble.theory.distances import Cosmology
from flows.campaign.inheritance import Resolved
from flows.campaign.tables import ALL_AXES, CatalogKeys, Keys, NbarKeys, ParentKeys


@contextmanager
def prefixing_errors(prefix: str) -> Iterator[None]:
    """Start the message of any InputError with this text."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def located(path: str, folder: Path) -> Path:
    """A path of the campaign file, which lies in `folder`."""
    return folder / os.path.expanduser(path)


def listed(files: str | list[str] | None) -> list[str]:
    """The value of `files`, as a list."""
    return [files] if isinstance(files, str) else files or []


def parents_of(keys: CatalogKeys) -> list[ParentKeys]:
    """The value of `parent`, as a list."""
    return [keys.parent] if isinstance(keys.parent, ParentKeys) else keys.parent or []


def cosmology_of(sample: Resolved, folder: Path) -> Cosmology | None:
    """A sample's cosmology; None if the campaign gives it none."""
    keys = sample.cosmology
    if not keys.given():
        return None
    table = located(keys.table, folder) if keys.table else None
    return Cosmology(keys.omega_m, table)


def catalogs(sample: Resolved, folder: Path, los: str | None) -> tuple[Catalog, Catalog | None]:
    """The data and the randoms of a sample that is read from files. A box, which has a `los`, has no randoms."""
    if not sample.data.files:
        raise InputError(
            f'{sample.label}data.files is missing. Name the catalogs, as in files = "mocks/{{mock:04d}}.fits", '
            'or make them with generator = "lognormal" or "zeldovich".'
        )
    if los:
        _refuse_survey_keys(sample)
        return _catalog(sample, "data", folder, los), None
    if not sample.randoms.files:
        raise InputError(
            f'{sample.label}A survey needs randoms: add [randoms] with files = "...". For a periodic box, set '
            'spectrum.los = "z" and mesh.box instead.'
        )
    data = _catalog(sample, "data", folder, los)
    randoms = _catalog(sample, "randoms", folder, los)
    if all(getattr(randoms, key) == getattr(data, key) for key in ("files", "select", "hdu", "group")):
        raise InputError(f"{sample.key('randoms', 'files')} names the data's own files. Name the randoms.")
    return data, randoms


def shifted_catalog(sample: Resolved, folder: Path, los: str | None, others: list[Catalog]) -> Catalog:
    """The shifted randoms that [shifted] names. The `others` are the sample's data and randoms."""
    assert sample.shifted
    if not sample.shifted.files:
        raise InputError(f'{sample.label}shifted.files is missing. Name the shifted randoms, as in files = "...".')
    shifted = _catalog(sample, "shifted", folder, los)
    for other in others:
        if all(getattr(shifted, key) == getattr(other, key) for key in ("files", "sky", "position", "hdu", "group")):
            raise InputError(
                f"{sample.key('shifted', 'files')} names the positions of the data or of [randoms]. Name the shifted "
                "randoms here, and the unshifted ones in [randoms]."
            )
    if shifted.shared and not others[0].shared:
        message = (
            f"{sample.key('shifted', 'files')} has no {{mock}}, but each mock's reconstruction shifts the randoms in "
            "its own way. Name each mock's."
        )
        warnings.warn(message, EnsembleWarning, stacklevel=1)
    return shifted


def picked(keys: Keys, *names: str) -> dict[str, Any]:
    """Those of these keys that the user gave, with lists as tuples."""
    given = {key: value for key, value in keys.given().items() if key in names}
    return {key: tuple(value) if isinstance(value, list) else value for key, value in given.items()}


def _nbar(keys: NbarKeys, folder: Path) -> NbarTable | NbarFromFkp | NbarFromRandoms:
    given = keys.given()
    if keys.file and set(given) <= {"file", "columns"}:
        return NbarTable(located(keys.file, folder), **picked(keys, "columns"))
    if set(given) == {"p0"}:
        return NbarFromFkp(**given)
    if set(given) == {"area"}:
        return NbarFromRandoms(**given)
    raise InputError('nbar: give just one of { file = "nz.txt", columns = [1, 2] }, { p0 = 1e4 } and { area = 7000 }.')


def _parent(keys: ParentKeys, folder: Path) -> Parent:
    files = tuple(patterns.located(text, folder) for text in listed(keys.files))
    ids = listed(keys.id) or Parent.ids
    return Parent(files, tuple(keys.columns or ()), (ids[0], ids[-1]), keys.hdu, keys.group)


def _catalog(sample: Resolved, table: str, folder: Path, los: str | None) -> Catalog:
    """The catalog of the table "data", "randoms" or "shifted"."""
    keys: CatalogKeys = getattr(sample, table)
    for key in ("weight", "fkp"):
        if getattr(keys, key) == "":
            raise InputError(f"{sample.key(table, key)} is empty. Give an expression, or 1 for no weights.")
    # An empty value undoes an inherited one.
    values = {key: value for key, value in keys.given().items() if value not in ("", [])}
    values.pop("preset", None)
    values.pop("parent", None)
    values |= _shift_along(sample, values, los)
    for key in EXPRESSION_KEYS:
        if isinstance(values.get(key), str):
            parse(values[key], sample.key(table, key))  # so that an error names the key in full
    if "sky" not in values and "position" not in values:
        if los:
            values["position"] = ("x", "y", "z")
        else:
            values["sky"] = ("RA", "DEC") if "distance" in values else ("RA", "DEC", "Z")
    if "redshift" in values and "velocity" not in values:
        raise InputError(
            f"{sample.key(table, 'redshift')} serves only to convert data.velocity. Add that, or delete it."
        )

    needs_cosmology = ("sky" in values and "distance" not in values) or "velocity" in values
    cosmology = cosmology_of(sample, folder) if needs_cosmology else None
    with prefixing_errors(f"{sample.label}[{table}] "):
        if isinstance(keys.nbar, NbarKeys):
            values["nbar"] = _nbar(keys.nbar, folder)
        values["files"] = tuple(patterns.located(text, folder) for text in listed(keys.files))
        values["parents"] = tuple(_parent(each, folder) for each in parents_of(keys))
        return Catalog(cosmology=cosmology, los=los, **values)


def _shift_along(sample: Resolved, values: dict[str, Any], los: str | None) -> dict[str, Any]:
    """A catalog's velocity or displacement along one axis, from the three that the user may give."""
    for key in ("velocity", "displacement"):
        if isinstance(values.get(key), list):
            return {key: values[key]["xyz".index(los or "z")]}
        if key in values:
            return {"needs_vectors": sample.spectrum.los == ALL_AXES}
    return {}


def _refuse_survey_keys(sample: Resolved) -> None:
    is_shifted_by_us = sample.data.velocity or sample.data.displacement
    if sample.spectrum.los == ALL_AXES and (sample.shifted or not is_shifted_by_us):
        raise InputError(
            f'{sample.label}spectrum.los = "xyz" moves the objects along each axis in turn, so it needs their true '
            "positions, with data.velocity or data.displacement. A box that is shifted already has one axis: name it."
        )
    if sample.data.sky:
        raise InputError(
            f"spectrum.los is for a periodic box, but {sample.key('data', 'sky')} is for a survey. Delete los, or give "
            'position = ["x", "y", "z"].'
        )
    if isinstance(sample.data.nbar, NbarKeys):
        raise InputError(f"{sample.key('data', 'nbar')} is for a survey. A periodic box needs none: delete it.")
