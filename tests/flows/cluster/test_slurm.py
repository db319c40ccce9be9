"""Campaigns on a real Slurm: run these under tests/support/private-slurm."""

import subprocess
from pathlib import Path

import pytest

import ensemble
from tests.support.campaigns import box_campaign, cli, cli_json, done, finish, power_of, running, store_of, until

pytestmark = [pytest.mark.slurm, pytest.mark.slow]
SLURM = 'kind = "slurm"\ninterface = "lo"\nqueue = "debug"\n'


def jobs(campaign, states="PENDING,RUNNING"):
    """Those submitted from the campaign's folder."""
    listing = subprocess.check_output(["squeue", "--noheader", f"--states={states}", "--format=%i %Z"], text=True)
    return [line.split()[0] for line in listing.splitlines() if line.endswith(str(campaign.parent))]


def logs(campaign):
    return list(campaign.with_name("spectra.logs").glob("*/*.log"))


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_two_nodes_give_the_local_spectra(tmp_path, undisturbed):
    folder = tmp_path / "100% $odd 'name'"
    campaign = box_campaign(
        folder, "1-8", SLURM + 'workers = 2\nnodes = 2\nranks = 2\nprologue = "export UCX_TLS=self,sm"'
    )
    cli("run", campaign, cwd=folder)
    assert not jobs(campaign)
    assert logs(campaign) and not list(folder.rglob("*.pem"))
    assert power_of(campaign) == undisturbed(campaign)


def test_jobs_are_renewed_at_their_walltime(tmp_path, undisturbed, compiled):
    campaign = box_campaign(tmp_path, "1-20000", SLURM + 'workers = 1\nwalltime = "00:00:25"')
    with running(campaign) as driver:
        first = until(lambda: done(campaign) and jobs(campaign))
        until(lambda: jobs(campaign, "RUNNING") not in (first, []))
        count = done(campaign)
        until(lambda: done(campaign) > count + 20)
        driver.terminate()
        finish(driver, 130)
    count = done(campaign)
    assert ensemble.status(store_of(campaign))["failed"] == 0 and not jobs(campaign)
    assert power_of(campaign)[:count] == undisturbed(box_campaign(tmp_path / "local", f"1-{count}"))


def test_a_cancelled_job_is_replaced(tmp_path, undisturbed):
    campaign = box_campaign(tmp_path, "1-100", SLURM + "workers = 1\nranks = 2", size=32, nbar=1e-3)
    with running(campaign) as driver:
        until(lambda: done(campaign))
        subprocess.run(["scancel", *jobs(campaign)], check=True)
        finish(driver)
    assert len(logs(campaign)) == 2
    assert power_of(campaign) == undisturbed(campaign)


def test_a_refusal_is_shown(tmp_path):
    campaign = box_campaign(tmp_path, cluster=SLURM.replace("debug", "nowhere"))
    assert "nvalid partition" in cli("run", campaign, code=2).stderr
    assert not store_of(campaign).exists()


def test_jobs_that_never_connect_show_their_log(tmp_path):
    campaign = box_campaign(tmp_path, cluster=SLURM + 'workers = 2\nprologue = ["module load nothing"]')
    errors = cli("run", campaign, code=2).stderr
    assert "module: command not found" in errors and "spectra.logs" in errors
    assert not jobs(campaign)


def test_a_walltime_shorter_than_a_mock_is_an_error(tmp_path):
    campaign = box_campaign(
        tmp_path, "1-3", SLURM + 'workers = 1\nwalltime = "00:00:08"\nlauncher = "sh -c \'sleep 60\'"'
    )
    assert "cluster.walltime" in cli("run", campaign, code=2).stderr
    assert not jobs(campaign)


def test_waiting_is_no_error_and_no_job_outlives_a_killed_driver(tmp_path):
    campaign = box_campaign(tmp_path, cluster=SLURM + 'workers = 3\ndirectives = ["--begin=now+1hour"]')
    with running(campaign) as driver:
        until(lambda: len(jobs(campaign)) == 3)
        with pytest.raises(subprocess.TimeoutExpired):
            driver.wait(4)
        driver.kill()
    assert not jobs(campaign)


def test_the_driver_as_a_batch_job(tmp_path, undisturbed):
    campaign = box_campaign(tmp_path, cluster=SLURM + "workers = 1\nranks = 2")
    job = cli_json("run", campaign, "--batch", "00:10:00")
    until(lambda: not jobs(campaign))
    assert "Measured 6 mocks" in Path(job["log"]).read_text()
    assert power_of(campaign) == undisturbed(campaign)
