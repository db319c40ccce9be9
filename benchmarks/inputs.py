"""What the digests of catalogs cost, and how often a sound mock is called unlike the others."""

import argparse
import os
import tempfile
import time
from pathlib import Path

import fitsio
import numpy as np

import ensemble
import flows
from ensemble import digests
from ensemble.store.likeness import unlike_mocks

CAMPAIGN = """
[data]
generator = "{generator}"
mocks = "1-{mocks}"
[generator]
{region}
[spectrum]
ell_max = 0
{spectrum}
"""
SKY = "ra = [160, 190]\ndec = [0, 25]\nz = [0.4, 0.55]\nnbar = 3e-4"
LARGE_SCALES = "k_max = 0.1\ndk = 0.01"
CASES = {
    "lognormal sky": ("lognormal", SKY, LARGE_SCALES),
    "Zel'dovich sky, with randoms for each mock": ("zeldovich", SKY + "\nshared_randoms = false", LARGE_SCALES),
    "lognormal sky, from k = 0.1": ("lognormal", SKY, "k_min = 0.1\nk_max = 0.15\ndk = 0.01"),
    "lognormal box": ("lognormal", "nbar = 3e-4", LARGE_SCALES + '\nlos = "z"\n[mesh]\nbox = 600'),
}
DRAWS = 2000  # of sets of mocks


def cost(folder: Path, rows: int) -> None:
    """Time the digest of a FITS file of randoms, beside the reading of its objects. Both find it in memory."""
    rng = np.random.default_rng(0)
    with fitsio.FITS(folder / "randoms.fits", "rw") as file:
        for part in range(10):
            columns = rng.uniform([100, 0, 0.4, 0.5], [200, 50, 0.7, 1], (rows // 10, 4))
            table = np.array(np.rec.fromarrays(columns.T, names="RA,DEC,Z,WEIGHT_FKP"))
            (file[-1].append if part else file.write)(table)
    keys = '[data]\nfiles = "d.fits"\nmocks = "0"\nfkp = "WEIGHT_FKP"\n[randoms]\nfiles = "randoms.fits"\n'
    (folder / "campaign.toml").write_text(f"{keys}[cosmology]\nomega_m = 0.31\n[spectrum]\n{LARGE_SCALES}")
    randoms = flows.load_campaign(folder).samples[0].randoms
    next(randoms.pieces(0))  # loads the kernels
    os.sync()

    start = time.perf_counter()
    (found,) = digests.digested(folder, ["randoms.fits"])
    digested = time.perf_counter()
    for _ in randoms.pieces(0):
        pass
    reading = time.perf_counter() - digested
    digesting = digested - start
    print(f"{rows} randoms, {found.size / 1e9:.2f} GB: {digesting:.2f} s, {digesting / reading:.0%} of reading them")


def false_alarms(folder: Path, mocks: int) -> None:
    """Print the share of sets of sound mocks in which any is named."""
    rng = np.random.default_rng(0)
    for index, (name, (generator, region, spectrum)) in enumerate(CASES.items()):
        campaign = folder / str(index) / "campaign.toml"
        campaign.parent.mkdir()
        campaign.write_text(CAMPAIGN.format(generator=generator, mocks=mocks, region=region, spectrum=spectrum))
        flows.run(campaign, progress=False)
        store = ensemble.open_store(campaign)
        values = {key: array.values for key, array in store.items() if "mock" in array.dims}
        shares = []
        for count in (3, 5, 10, 20, 50, mocks):
            sets = [rng.choice(mocks, count, replace=False) for _ in range(DRAWS if count < mocks else 1)]
            chosen = [{key: array[rows] for key, array in values.items()} | {"k": store["k"].values} for rows in sets]
            named = [unlike_mocks(np.arange(count), ["all"], one) for one in chosen]
            shares.append(f"{count} mocks {np.mean(list(map(bool, named))):.2%}")
        print(f"{name}, whose count scatters by {np.log(values['data_weight']).std():.1%}: {', '.join(shares)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=35_000_000, help="of the randoms; 0 skips the timing")
    parser.add_argument("--mocks", type=int, default=200, help="of each case; 0 skips the false alarms")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.rows:
            cost(Path(scratch), options.rows)
        if options.mocks:
            false_alarms(Path(scratch), options.mocks)
