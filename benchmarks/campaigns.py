"""What the workflow adds to each mock, the driver's memory over a long campaign, and the time of `reduce`.

python benchmarks/campaigns.py --mocks 10000
tests/support/private-slurm python benchmarks/campaigns.py --mocks 1000 --slurm
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from workload import SMALL_CAMPAIGN, seconds

COMMAND = [sys.executable, "-m", "flows"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mocks", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--slurm", action="store_true")
    options = parser.parse_args()
    cluster = f"workers = {options.workers}\n" + ('kind = "slurm"\ninterface = "lo"' if options.slurm else "")
    with tempfile.TemporaryDirectory() as scratch:
        campaign, store, memory = Path(scratch, "campaign.toml"), Path(scratch, "spectra.zarr"), []
        campaign.write_text(SMALL_CAMPAIGN.format(mocks=options.mocks, cluster=cluster))
        start, driver = time.time(), psutil.Popen([*COMMAND, "run", campaign], stdout=subprocess.DEVNULL)
        while driver.poll() is None:
            memory.append((time.time(), driver.memory_info().rss / 1e6))
            time.sleep(0.25)
        if driver.returncode:
            sys.exit("The run failed.")
        spectra = xr.open_zarr(store).load()
        quiet = partial(subprocess.run, check=True, capture_output=True)
        commands = {
            "--help": ["--help"],
            "status": ["status", store],
            "reduce of 1000 mocks": ["reduce", store, "--mocks=1-1000"],
        }
        for name, words in commands.items():
            print(f"{name}: {min(seconds(partial(quiet, [*COMMAND, *words])) for _ in range(3)):.2f} s")
    finished, own = np.sort(spectra["finished"].values), float(spectra["seconds"].mean())
    each = (finished[-1] - finished[0]) * options.workers / (options.mocks - 1)
    print(f"{int(spectra['done'].sum())} mocks; the first was stored after {finished[0] - start:.1f} s")
    print(f"a worker takes {1e3 * each:.1f} ms a mock, of which the workflow adds {1e3 * (each - own):.1f} ms")
    marks = np.interp(np.quantile(finished, [0.1, 0.5, 0.95]), *np.transpose(memory))
    print("the driver holds {:.0f}, {:.0f} and {:.0f} MB after 10%, 50% and 95% of the mocks".format(*marks))


if __name__ == "__main__":
    main()
