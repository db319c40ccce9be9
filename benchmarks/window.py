"""The cost of the window in mocks of the same campaign, each with its own 35 million randoms.

python benchmarks/window.py [--ell-max 4]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from workload import CAMPAIGN, GALAXIES, RANDOMS, seconds, write_survey

import flows


def write_mocks(folder: Path, count: int) -> None:
    """Every mock is a link to the same two files."""
    for name, rows in (("galaxies", GALAXIES), ("randoms", RANDOMS)):
        write_survey(folder / f"{name}.fits", rows, seed=rows)
        for mock in range(1, count + 1):
            (folder / f"{name}_{mock}.fits").symlink_to(folder / f"{name}.fits")


def run_seconds(campaign: Path, mocks: int, ell_max: int) -> float:
    """The time to bring the store up to so many mocks."""
    campaign.write_text(CAMPAIGN.format(name="spectra", mocks=mocks, randoms="randoms_{mock}.fits", ell_max=ell_max))
    return seconds(partial(flows.run, campaign, progress=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ell-max", type=int, default=4)
    ell_max = parser.parse_args().ell_max
    with tempfile.TemporaryDirectory() as scratch:
        campaign = Path(scratch, "campaign.toml")
        write_mocks(campaign.parent, 12)
        run_seconds(campaign, 2, ell_max)  # compiles, and fits the mesh
        ten_mocks = run_seconds(campaign, 12, ell_max)
        window = seconds(partial(flows.window, campaign, progress=False))
    print(f"a run of ten mocks {ten_mocks:.1f} s, the window {window:.1f} s: {10 * window / ten_mocks:.1f} mocks")


if __name__ == "__main__":
    main()
