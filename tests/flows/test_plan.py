import re
import shlex

import pytest

import flows
from ensemble import InputError, Mesh, Spectrum
from ensemble.estimator.cost import estimate
from tests.support.campaigns import box_campaign, cli, cli_json, survey_campaign


def test_a_sound_campaign(tmp_path, catalogs):
    before = set(tmp_path.iterdir())
    campaign = survey_campaign(tmp_path)
    report = cli_json("plan", campaign)
    assert (report["problems"], report["pending"], report["meshes"]["all"]["size"]) == ([], 3, [48] * 3)
    assert report["core_hours"] == pytest.approx(3 * report["ranks"] * report["seconds_per_mock"] / 3600)
    assert "No problem found" in cli("plan", campaign).stdout
    assert set(tmp_path.iterdir()) == before | {campaign}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": 'mocks = "0-9"'}, "galaxies_3.fits: no such file"),
        ({"data": 'nbar = "NBAR"'}, "NBAR"),
        ({"randoms": '"none.fits"'}, "none.fits"),
        ({"data": 'select = "X > 1e5"'}, "No object"),
        ({"mesh": "box = 500\nsize = 32"}, "outside the box"),
        ({"mesh": "size = 8"}, "Nyquist"),
        ({"mesh": "size = 8192"}, "GB of memory"),
        ({"mesh": "size = 512", "rest": '[cluster]\nkind = "slurm"\nmemory = "1GB"'}, "cluster.memory"),
    ],
)
def test_problems_are_found(tmp_path, catalogs, keys, message):
    assert message in "".join(flows.plan(survey_campaign(tmp_path, **keys))["problems"])


def test_a_cut_that_keeps_only_rows_between_those_looked_at(tmp_path, catalogs, monkeypatch):
    monkeypatch.setattr("ensemble.catalogs.files._LOOK_ROWS", 5)
    lone = catalogs[1].position[40]
    campaign = survey_campaign(
        tmp_path, randoms=f'"randoms.fits"\nselect = "X == {lone[0]}"', mesh="box = 4000\nsize = 64"
    )
    assert flows.plan(campaign)["problems"] == []


def test_only_single_mocks_leave_a_campaign_runnable(tmp_path, catalogs):
    assert flows.plan(survey_campaign(tmp_path, data='mocks = "0-3"'))["runnable"]
    assert not flows.plan(survey_campaign(tmp_path, data='mocks = "3-5"'))["runnable"]
    assert not flows.plan(survey_campaign(tmp_path, mesh="box = 500\nsize = 32"))["runnable"]


def test_bins_near_nyquist_get_a_note(tmp_path):
    assert "three quarters" in "".join(flows.plan(box_campaign(tmp_path, size=14))["advice"])
    assert not flows.plan(box_campaign(tmp_path, size=20))["advice"]


def test_a_slow_size_gets_a_faster_one(tmp_path):
    assert "mesh.size = 512" in "".join(flows.plan(box_campaign(tmp_path, size=509))["advice"])


def test_the_script_for_two_nodes_of_four_ranks(tmp_path):
    cluster = 'kind = "slurm"\nnodes = 2\nranks = 8\nmemory = "8GiB"\naccount = "cosmo"\nqueue = "regular"\n'
    cluster += 'directives = ["--constraint=cpu"]\nprologue = ["module load python"]'
    report = flows.plan(box_campaign(tmp_path / "a $(b) c", cluster=cluster))
    directives = re.findall(r"^#SBATCH (.*)", report["script"], re.MULTILINE)
    sizes = [line for line in directives if re.match(r"-[nNc] |--(ntasks|nodes|cpus|mem)", line)]
    assert sorted(sizes) == ["--cpus-per-task=1", "--mem=4096M", "--nodes=2", "--ntasks-per-node=4", "--ntasks=8"]
    assert {"-A cosmo", "-p regular", "-t 02:00:00", "--constraint=cpu"} < set(directives)
    *_, prologue, command = report["script"].splitlines()
    assert prologue == "module load python" and "a $(b) c" in shlex.split(command)[-1]
    assert "--ntasks=8" in report["launcher"]


@pytest.mark.parametrize(
    "line",
    [
        'queue = "a\\n#SBATCH -n 9"',
        'directives = ["--ntasks=2"]',
        'directives = ["--x=1\\nrm a"]',
        'walltime = "2h"',
        "nodes = 3\nranks = 4",
        "workers_per_job = 2\nnodes = 2",
        'qos = "a b"',
        'memory = "32"',
        'launcher = "srun \'"',
    ],
)
def test_bad_cluster_keys(tmp_path, line):
    with pytest.raises(InputError, match=line.split()[0]):
        flows.plan(box_campaign(tmp_path, cluster=f'kind = "slurm"\n{line}'))


def test_the_memory_model_follows_the_arrays():
    from ensemble.estimator.estimator import Estimator
    from ensemble.estimator.totals import CatalogStream, Totals
    from ensemble.estimator.tracers import Tracer
    from ensemble.ranks import SOLO
    from tests.support import direct

    objects, mesh, spectrum = direct.patch(400, 1), Mesh(1800, (-600, 250, 400), 256), Spectrum(0.4, 0.1, ells=(0,))
    bounds, catalog = Totals("").scan([objects], SOLO).bounds, CatalogStream("", lambda: [objects], True, True)
    estimator = Estimator(mesh, spectrum, bounds, SOLO)
    estimator.measure([Tracer(catalog, catalog)], [(0, 0)])
    cost = estimate(mesh, spectrum, bounds, 0)
    work = estimator.mesh_power.pipeline.workspace
    painted = next(iter(estimator.painter.shared.values())).meshes
    held = [work.transposition.buffers, work.monopoles, work.sums, estimator.mesh_power.bins.of_mode, painted, painted]
    assert cost.working + cost.kept == pytest.approx(sum(array.nbytes for array in held), rel=0.15)


@pytest.mark.parametrize(
    ("key", "words"), [('memory = "1GB"', "cluster.memory"), ('walltime = "00:00:04"', "walltime")]
)
def test_a_job_too_small_for_the_window_is_noticed(tmp_path, key, words):
    report = flows.plan(box_campaign(tmp_path, cluster=f'kind = "slurm"\n{key}'))
    assert not report["problems"]
    assert any(text.startswith("The window may fail") and words in text for text in report["warnings"])
