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

COMPARED = ["power", "shot_noise", "norm", "data_weight", "done", "modes", "k_eff"]
MOCKS_AHEAD = 500  # that each new driver has to do


def start(folder: Path, mocks: int) -> psutil.Popen:
    folder.mkdir(exist_ok=True)
    (folder / "campaign.toml").write_text(SMALL_CAMPAIGN.format(mocks=mocks, cluster="workers = 2\nranks = 2"))
    return psutil.Popen([sys.executable, "-m", "flows", "run", "campaign.toml"], cwd=folder, stdout=subprocess.DEVNULL)


def running_in(folder: Path, module: str = "") -> list[psutil.Process]:
    """The processes that work in this folder: all, or those that run this module."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            words = process.cmdline()
            runs_module = "-P" in words[:2] and module in words  # and is not its launcher
            if Path(process.cwd()) == folder and (runs_module or not module):
                found.append(process)
    return found


def finished(folder: Path) -> set[int]:
    with suppress(ensemble.InputError):
        store = ensemble.open_store(folder / "spectra.zarr")
        is_done = store["done"].all("sample").values
        return set(store["mock"].values[is_done].tolist())
    return set()


def wait_for_a_new_mock(folder: Path, driver: psutil.Popen, kept: set[int]) -> None:
    deadline = time.monotonic() + 20
    while time.monotonic() < deadline and driver.poll() is None and finished(folder) == kept:
        time.sleep(0.2)


def kill_one(role: str, folder: Path, driver: psutil.Popen, rng: random.Random) -> bool:
    """Kill the driver, or one of its workers or ranks. False if there is none just now."""
    victims = [driver] if role == "driver" else running_in(folder, f"flows.cluster.{role}")
    if not victims or driver.poll() is not None:
        return False
    try:
        rng.choice(victims).kill()
    except psutil.NoSuchProcess:
        return False
    if role == "driver":
        driver.wait()
    return True


def disturb(folder: Path, kills: int, rng: random.Random) -> int:
    """Returns how many mocks the campaign has grown to. Most kills come while mocks are being stored."""
    killed = Counter[str]()
    kept: set[int] = set()
    mocks = MOCKS_AHEAD
    driver = start(folder, mocks)
    while killed.total() < kills:
        if rng.random() < 0.8:
            wait_for_a_new_mock(folder, driver, kept)
        time.sleep(rng.uniform(0, 1.5))
        role = rng.choice(["rank", "worker", "driver"])
        if kill_one(role, folder, driver, rng):
            killed[role] += 1

        done = finished(folder)
        if not kept <= done:
            sys.exit(f"FAILED: mocks {sorted(kept - done)} were done and are lost")
        kept = done
        if driver.poll() is not None:
            mocks = max(mocks, len(kept) + MOCKS_AHEAD)
            driver = start(folder, mocks)
    driver.wait()
    counts = ", ".join(f"{count} {role}s" for role, count in killed.items())
    print(f"killed {counts} over the first {len(kept)} mocks")
    return mocks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        soaked = Path(scratch, "soaked").resolve()
        calm = Path(scratch, "calm")
        mocks = disturb(soaked, options.kills, random.Random(options.seed))
        if start(soaked, mocks).wait() or start(calm, mocks).wait():
            sys.exit("FAILED: an undisturbed run did not finish")
        orphans = running_in(soaked)
        if orphans:
            sys.exit(f"FAILED: processes remain: {orphans}")
        disturbed = xr.open_zarr(soaked / "spectra.zarr")[COMPARED].load()
        undisturbed = xr.open_zarr(calm / "spectra.zarr")[COMPARED].load()
    if not (disturbed.equals(undisturbed) and disturbed["done"].all()):
        sys.exit("FAILED: the stores differ")
    print(f"all {mocks} mocks equal an undisturbed run's, bit for bit, and no process remains")


if __name__ == "__main__":
    main()
