"""Small catalogs in the working folder, for `init` to look at."""

from pathlib import Path

import fitsio
import numpy as np

from flows.campaign.load import load_campaign
from flows.campaign.starter import init, names

RNG = np.random.default_rng(0)
SOUTH = (-30, 0)


def patch(count=1000, ra=(150, 180), z=(0.4, 0.6)):
    """Unclustered points in a piece of sky."""
    return {
        "RA": RNG.uniform(*ra, count) % 360,
        "DEC": np.degrees(np.arcsin(RNG.uniform(0, 0.5, count))),
        "Z": np.cbrt(RNG.uniform(z[0] ** 3, z[1] ** 3, count)),
    }


def cube(side=400, low=0, count=4000, names="xyz"):
    """Clumps of four that fill a periodic box."""
    centres = np.repeat(RNG.uniform(0, side, (count // 4, 3)), 4, axis=0)
    position = (centres + RNG.normal(0, side / 100, centres.shape)) % side + low
    return dict(zip(names, position.T, strict=True))


def cartesian(sky, scale=2500):
    """The positions of a patch, at `scale` times its redshifts."""
    ra, dec, distance = np.radians(sky["RA"]), np.radians(sky["DEC"]), scale * sky["Z"]
    flat = distance * np.cos(dec)
    return {"x": flat * np.cos(ra), "y": flat * np.sin(ra), "z": distance * np.sin(dec)}


def save(name, table, units=None, header=""):
    """Write columns, or constants, as FITS or as text. Text has no header unless one is given."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    count = len(next(iter(table.values())))
    columns = {key: values if np.ndim(values) else np.full(count, values) for key, values in table.items()}
    if ".fits" in name:
        plain = Path("plain.fits.gz" if name.endswith(".gz") else "plain.fits")  # CFITSIO reads brackets as a filter
        fitsio.write(plain, columns, units=units)
        plain.rename(name)
    else:
        np.savetxt(name, np.column_stack(list(columns.values())), fmt="%.8g", header=header)


def write(*files, columns=(), **region):
    """A fresh patch for each name, with more points for randoms, and further columns that hold 0.5."""
    for name in files:
        count = 2000 if names.is_randoms(name) else 500
        save(name, patch(count, **region) | dict.fromkeys(columns, 0.5))


def started(*arguments, **options):
    """The campaign and the choices of an `init` that asks nothing."""
    result = init(*arguments, **options)
    assert (result.needed, result.problem) == ({}, None)
    return load_campaign(result.path), result.choices


def only_sample(path):
    (sample,) = started(path)[0].samples
    return sample


def files_of(source, mock=0):
    return [path.resolve().relative_to(Path.cwd()).as_posix() for path in source.paths(mock)]
