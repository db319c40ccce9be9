"""The cost of the window in mocks of the same campaign, each with its own 35 million randoms.

python benchmarks/window.py [--ell-max 4]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from workload import CAMPAIGN, GALAXIES, RANDOMS, seconds, write_survey

import flows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ell-max", type=int, default=4)
    ell_max = parser.parse_args().ell_max
    with tempfile.TemporaryDirectory() as scratch:
        folder, times = Path(scratch), []
        for name, rows in (("galaxies", GALAXIES), ("randoms", RANDOMS)):
            write_survey(folder / f"{name}.fits", rows, rows)
            for mock in range(1, 13):
                (folder / f"{name}_{mock}.fits").symlink_to(folder / f"{name}.fits")
        for mocks in (2, 12):
            text = CAMPAIGN.format(name="spectra", mocks=mocks, randoms="randoms_{mock}.fits", ell_max=ell_max)
            (folder / "campaign.toml").write_text(text)
            times.append(seconds(partial(flows.run, folder / "campaign.toml", progress=False)))
        window = seconds(partial(flows.window, folder / "campaign.toml", progress=False))
    print(f"a run of ten mocks {times[1]:.1f} s, the window {window:.1f} s: {10 * window / times[1]:.1f} mocks")


if __name__ == "__main__":
    main()
