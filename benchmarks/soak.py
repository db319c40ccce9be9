"""Kill ranks, workers and drivers at random moments; the store must end up equal to an undisturbed one.

python benchmarks/soak.py [--kills 100] [--seed 0]
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr
from workload import SMALL_CAMPAIGN

import ensemble

COMPARED = ["power", "shot_noise", "norm", "done", "modes", "k_eff"]


def start(folder: Path, mocks: int) -> psutil.Popen:
    folder.mkdir(exist_ok=True)
    (folder / "campaign.toml").write_text(SMALL_CAMPAIGN.format(mocks=mocks, cluster="workers = 2\nranks = 2"))
    return psutil.Popen([sys.executable, "-m", "flows", "run", "campaign.toml"], cwd=folder, stdout=subprocess.DEVNULL)


def running_in(folder: Path, module: str = "") -> list[psutil.Process]:
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            words = process.cmdline()
            if Path(process.cwd()) == folder and (not module or (words[-1:] and "-P" in words[:2] and module in words)):
                found.append(process)
    return found


def finished(folder: Path) -> set[int]:
    with suppress(ensemble.InputError):
        store = ensemble.open_store(folder / "spectra.zarr")
        return set(store["mock"].values[store["done"].all("sample").values].tolist())
    return set()


def disturb(folder: Path, kills: int, rng: random.Random) -> int:
    """Returns how many mocks the campaign has grown to. Most kills come while mocks are being stored."""
    counts, kept, mocks = Counter[str](), set[int](), 500
    driver = start(folder, mocks)
    while counts.total() < kills:
        deadline = time.monotonic() + (20 if rng.random() < 0.8 else 0)
        while time.monotonic() < deadline and driver.poll() is None and finished(folder) == kept:
            time.sleep(0.2)
        time.sleep(rng.uniform(0, 1.5))
        role = rng.choice(["rank", "worker", "driver"])
        victims = [driver] if role == "driver" else running_in(folder, f"flows.cluster.{role}")
        if victims and driver.poll() is None:
            with suppress(psutil.NoSuchProcess):
                rng.choice(victims).kill()
                counts[role] += 1
                if role == "driver":
                    driver.wait()
        if not kept <= (now := finished(folder)):
            sys.exit(f"FAILED: mocks {sorted(kept - now)} were done and are lost")
        kept = now
        if driver.poll() is not None:
            mocks = max(mocks, len(kept) + 500)
            driver = start(folder, mocks)
    driver.wait()
    print(
        "killed", ", ".join(f"{count} {role}s" for role, count in counts.items()), f"over the first {len(kept)} mocks"
    )
    return mocks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        soaked, calm = Path(scratch, "soaked").resolve(), Path(scratch, "calm")
        mocks = disturb(soaked, options.kills, random.Random(options.seed))
        if start(soaked, mocks).wait() or start(calm, mocks).wait():
            sys.exit("FAILED: an undisturbed run did not finish")
        if orphans := running_in(soaked):
            sys.exit(f"FAILED: processes remain: {orphans}")
        one, other = (xr.open_zarr(folder / "spectra.zarr")[COMPARED].load() for folder in (soaked, calm))
    if not (one.equals(other) and one["done"].all()):
        sys.exit("FAILED: the stores differ")
    print(f"all {mocks} mocks equal an undisturbed run's, bit for bit, and no process remains")


if __name__ == "__main__":
    main()
