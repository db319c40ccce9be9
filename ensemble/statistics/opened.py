"""The spectra that a user means: a store by its path, or a Dataset that plain xarray opened without its window."""

import os
from contextlib import suppress
from pathlib import Path

import xarray as xr

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.store import disk
from ensemble.store.layout import OBSERVED
from ensemble.store.reader import open_store, review_of
from ensemble.store.window import GROUP

Store = xr.Dataset | str | os.PathLike[str]


def opened(spectra: Store) -> xr.Dataset:
    """With the window and the observed spectrum, which lie in groups that `xarray.open_zarr` does not open.

    It also has the warnings that `open_store` works out, such as of files that have changed.
    """
    if isinstance(spectra, str | os.PathLike):
        return open_store(spectra)
    source = spectra.encoding.get("source") if isinstance(spectra, xr.Dataset) else None
    if not isinstance(source, str) or not Path(source, disk.PRIVATE).is_dir():
        return spectra
    if any(Path(source, group).is_dir() for group in (GROUP, OBSERVED)):
        spectra = _with_groups(spectra, source)
    with suppress(InputError):  # plain xarray may read a store that cannot be verified
        spectra = review_of(Path(source)).added_to(spectra)
    return spectra


def _with_groups(spectra: xr.Dataset, source: str) -> xr.Dataset:
    try:
        with doubts.collected():  # of mocks that plain xarray has read already
            whole = open_store(source)
        in_groups = [name for name, variable in whole.items() if name not in spectra and "mock" not in variable.dims]
        added = whole[[name for name in in_groups if name not in ("modes", "k_eff")]]
        chosen = {name: spectra[name].values for name in ("sample", "ell", "k") if name in added.dims}
        return spectra.assign(added.sel(chosen).data_vars)
    except (InputError, KeyError, ValueError):
        raise InputError(
            f"The store {source} has a window or an observed spectrum that does not fit this Dataset. Open it with "
            "ensemble.open_store, and change it after that."
        ) from None
