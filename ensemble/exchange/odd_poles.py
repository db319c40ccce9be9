"""The sign of the odd poles in lsstypes files.

Ours are Im <F_l conj F_0>, as are pypower's. jax-power's are Im <conj F_l F_0>, which is the opposite, and lsstypes
files are read and written with that sign. Each mock that is imported from one gets a note on what was done.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ensemble.exchange.spectrum import ImportedSpectrum
from ensemble.statistics.ownership import SEAL

if TYPE_CHECKING:  # an import starts sooner without xarray
    import h5py
    import xarray as xr

MARK = {"odd_poles": "Im <conj F_l F_0>, as in jax-power"}  # the attribute of an export that has that sign
ABOUT = "The odd poles "  # starts every note
REVERSED = ABOUT + "have jax-power's sign in the files, and were reversed."
GUESSED = (
    ABOUT + "were taken to have jax-power's sign, and reversed; the files do not say which code measured them. "
    "If it was pypower or this one, import its text files instead."
)
OF_PYPOWER = ABOUT + "are complex, as lsstypes converts them from pypower, whose sign is ours. They keep it."
OF_OLD_EXPORT = ABOUT + "keep their sign, since an older version exported them without conversion."
UNCONVERTED = (
    "The store was imported from lsstypes files by an older version, which left the sign of their odd poles as it "
    "was. So these files are not converted either. To have our sign in the store, and jax-power's in its lsstypes "
    "exports, import all mocks into a new store."
)
ALONG_BINS = ("vectors", "mean", "observed", "covariance", "window", "observed_window")


def with_our_sign(spectrum: ImportedSpectrum, group: "h5py.Group") -> ImportedSpectrum:
    """One pole as it was read from this group of a file, whose traits tell who wrote it."""
    (ell,) = spectrum.ells
    if ell % 2 == 0:
        return spectrum
    attrs = group.file.attrs
    if MARK.keys() <= set(attrs):
        note = REVERSED
    elif str(attrs.get(SEAL, "")).startswith("multipole-ensemble"):
        note = OF_OLD_EXPORT
    elif "volume" in group:  # jax-power gives each bin's volume; pypower and we do not
        note = REVERSED
    elif np.iscomplexobj(spectrum.poles[ell]):
        note = OF_PYPOWER
    else:
        note = GUESSED
    return replace(_reversed(spectrum) if note in (REVERSED, GUESSED) else spectrum, assumed=(note,))


def as_in_file(spectrum: ImportedSpectrum) -> ImportedSpectrum:
    """The spectrum without what `with_our_sign` did to it."""
    notes = tuple(note for note in spectrum.assumed if not note.startswith(ABOUT))
    was_reversed = REVERSED in spectrum.assumed or GUESSED in spectrum.assumed
    return replace(_reversed(spectrum) if was_reversed else spectrum, assumed=notes)


def _reversed(spectrum: ImportedSpectrum) -> ImportedSpectrum:
    return replace(spectrum, poles={ell: -values if ell % 2 else values for ell, values in spectrum.poles.items()})


def is_unconverted(store: "xr.Dataset") -> bool:
    """Whether a store has odd poles that were imported from lsstypes files without a note on their sign."""
    from ensemble.statistics.spectra import attribute

    is_import = "import" in (attribute(store.attrs, "settings") or {})
    if not (is_import and "sources" in store and "notes" in store and (store["ell"].values % 2).any()):
        return False
    mocks = zip(store["sources"].values.tolist(), store["notes"].values.tolist(), strict=True)
    return any(str(sources).endswith((".h5", ".hdf5")) and ABOUT not in str(notes) for sources, notes in mocks)


def with_jaxpowers_sign(result: "xr.Dataset") -> "xr.Dataset":
    """A reduction in poles, with all that lsstypes files take from it converted along each of its axes."""
    import xarray as xr

    ells = {"bin": "ell", "bin2": "ell", "ell_in": "ell_in"}  # by dimension
    converted = {}
    for name in set(ALONG_BINS).intersection(result.data_vars):
        values = result[name].variable
        for dim in ells.keys() & values.dims:
            values = values * xr.Variable(dim, np.where(result[ells[dim]].values % 2, -1, 1))
        converted[name] = values
    return result.assign(converted)
