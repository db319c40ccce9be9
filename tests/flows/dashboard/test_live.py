"""The page follows a store without a reload."""

import shutil
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

import ensemble
import flows
from ensemble.store import disk
from ensemble.store.chunk import MockChunk
from ensemble.store.layout import Record, StoreAxes
from ensemble.store.writer import Writer
from flows.dashboard import watching
from flows.dashboard.board import VIEWS, Board
from flows.dashboard.choice import ModelChoice
from flows.dashboard.exploring import explore
from flows.dashboard.page import page
from flows.dashboard.server import DashboardServer
from tests.flows.dashboard.browsing import serving
from tests.statistics.conftest import draw_store, write_store
from tests.support import direct
from tests.support.campaigns import (
    box_campaign,
    cli,
    done,
    finish,
    measured_here,
    running,
    store_of,
    survey_campaign,
    until,
    write_fits,
)


@contextmanager
def served_here(store):
    """A server in this process, which a test can hold up."""
    with DashboardServer(Board(store, ModelChoice(None, {}, ())), page({"choice": {}}), 0) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def clock(monkeypatch):
    """The watcher's time, which moves only when a test moves it."""
    now = SimpleNamespace(seconds=100.0)
    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


@pytest.mark.chromium
@pytest.mark.slow
def test_it_follows_a_real_run_and_then_uses_its_window(visit, tmp_path):
    campaign = box_campaign(tmp_path, "1-10000", "workers = 1\nranks = 1")
    store, counts = store_of(campaign), set()
    with running(campaign) as driver:
        until(store.exists)
        with serving(store) as url:
            tab = visit(url)
            until(lambda: counts.add(tab.figures().get("Done")) or len(counts - {None, "0"}) > 1)
            until(lambda: done(campaign) > 100)
            driver.terminate()  # the campaign is long so that it cannot end before the page has seen it advance
            finish(driver, 130)
            cli("window", campaign)
            tab.open("fisher").enter("#k-min", "0.03").page.wait_for_selector("text=goes through the store's window")
            errors = ensemble.reduce(ensemble.open_store(store), k_range=(0.03, 1))["errors"].values
            assert [float(row[1]) for row in tab.rows()] == pytest.approx(errors, 6e-4)
            tab.page.close()


@pytest.mark.chromium
@pytest.mark.slow
def test_it_waits_for_a_store_then_for_mocks(visit, tmp_path):
    with Writer(tmp_path / "new.zarr") as writer, serving(writer.path) as url:
        tab = visit(url)
        assert "Waiting for the run" in tab.text()
        writer.create(
            StoreAxes(["all"], [0, 2], np.arange(3) / 10, np.ones((1, 2)), np.array([[0.05, 0.15]])), [1, 2], {}
        )
        tab.page.wait_for_selector("text=No mock is done yet")
        for view in ("multipoles", "covariance", "wedges"):
            assert "`" not in (text := tab.open(view).text()) and "ensemble run measures them" in text
        tab.open("progress")
        writer.write([Record(1, np.ones((1, 2, 2)), *np.ones((3, 1)), (), 2.5)])
        writer.fail(2, "The file is cut short.")
        tab.page.wait_for_selector("text=The file is cut short.")
        assert list(tab.figures().values())[:4] == ["1", "1", "0", "2.5 s"]
        tab.page.close()


def test_an_unchanged_store_is_read_once_and_left_alone(store, monkeypatch):
    monkeypatch.setattr(watching, "_rest", lambda seconds: 0)
    before = {path: path.stat().st_mtime_ns for path in store.rglob("*")}
    watcher = watching.Watcher(store)
    assert watcher.snapshot() is watcher.snapshot() and watcher.snapshot().status["done"] == 299
    assert before == {path: path.stat().st_mtime_ns for path in store.rglob("*")}


@pytest.mark.chromium
@pytest.mark.slow
@pytest.mark.parametrize("named", ["spectra.zarr", "campaign.toml"])
def test_it_starts_before_the_run(visit, tmp_path, named):
    store = store_of(box_campaign(tmp_path))
    with serving(tmp_path / named) as url:
        tab = visit(url)
        assert f"There is no store at {store} yet" in tab.text() and not store.exists()
        assert "There is no store" in tab.open("fisher").text()
        write_store(store, draw_store(40))
        tab.open("multipoles").page.wait_for_selector("text=Mean and scatter of 40 mocks")
        assert tab.click("#ells :text-is('4')").figures()["Bins"] == "16" and named in tab.text("#command")
        tab.page.close()


@pytest.mark.chromium
@pytest.mark.slow
def test_a_slow_answer_gets_a_notice_and_updates_resume_soon(visit, tmp_path):
    with served_here(write_store(tmp_path / "s.zarr", draw_store(5))) as server:
        tab = visit(server.url)
        tab.page.wait_for_selector("#age:text-is('up to date')")
        with server.board_lock:
            tab.page.wait_for_selector("text=The dashboard is slow to answer")
            tab.page.wait_for_selector("#age:text-matches('^[0-9]+ s old')")
            tab.page.clock.set_system_time(time.time() + 600)  # the answer has now taken ten minutes
            tab.page.wait_for_selector("#age:text-is('10 min old')")
            assert tab.figures()["Done"] == "5"
        tab.page.wait_for_selector("#delay", state="hidden")
        with Writer(server.board.watcher.root) as writer:
            writer.extend([6])
        tab.page.wait_for_selector("#state:text-is('5 of 6 mocks')", timeout=25_000)
        tab.page.close()


@pytest.mark.chromium
@pytest.mark.slow
def test_a_stalled_server_gets_a_notice_and_a_lost_request_is_repeated(visit, url):
    tab, held = visit(url), []
    tab.page.route("**/working?*", lambda route: held.append(route))
    tab.page.route("**/view?*", lambda route: held.append(route), times=1)  # this one is never answered
    tab.page.wait_for_selector("text=The dashboard does not answer")
    assert tab.text("#age").endswith(" s old") and tab.figures()["Done"] == "299"
    tab.page.unroute("**/working?*")
    tab.page.wait_for_selector("#age:text-is('up to date')")
    assert tab.text("#notices") == ""


def test_one_slow_reading_does_not_stop_the_watcher(store, clock, monkeypatch):
    def slow_status(path):
        clock.seconds += 100
        return ensemble.status(path)

    monkeypatch.setattr(watching, "status", slow_status)
    watcher = watching.Watcher(store)
    watcher.snapshot()
    assert watcher.age == 100
    clock.seconds += 11
    watcher.snapshot()
    assert watcher.age == 0


@pytest.mark.parametrize("change", ["power", "notes"])
def test_a_mock_that_is_measured_again_reaches_the_views(tmp_path, clock, change):
    spectra = draw_store(24, ells=(0,), bins=4)
    store = write_store(tmp_path / "s.zarr", spectra, notes={3: ("Its file was odd.",)})
    board = Board(store, ModelChoice(None, {}, ()))
    query = {"view": "multipoles", "covariance": "fitted"}
    first = board.view(query, board.snapshot())
    assert "Its file was odd." in "".join(first["warnings"])

    power = spectra["power"].values[2] * (1.01 if change == "power" else 1)
    with Writer(store) as writer:
        chunk = MockChunk(store, writer.manifest, 0)
        chunk.put(2, Record(3, power, *np.ones((3, 1)), ("mock_3.fits",), 1.0))
        for name, content in chunk.changes().data.items():  # the page may look between any two files
            disk.replace(store, {name: content})
            board.snapshot()
    second = board.view(query, board.snapshot())
    assert second["version"] != first["version"] and "odd" not in "".join(second["warnings"])
    spectra["power"][2] = power
    mean = spectra["power"].mean("mock") * spectra["k_eff"]
    assert second["cards"][0]["layers"][2]["data"]["y"] == pytest.approx(mean.values.ravel(), 1e-9)


def test_a_check_that_finds_nothing_keeps_the_snapshot(store, clock):
    watcher = watching.Watcher(store)
    first = watcher.snapshot()
    clock.seconds += 60
    assert watcher.snapshot() is first


@pytest.mark.chromium
@pytest.mark.slow
def test_it_tells_of_changed_files_and_keys_until_they_are_mended(visit, tmp_path, catalogs, clock):
    campaign = survey_campaign(tmp_path, mesh="size = 24", rest="[cluster]\nworkers = 1\nranks = 1\n")
    measured_here(flows.load_campaign(campaign))
    with served_here(campaign) as server:
        tab = visit(server.url)
        write_fits(tmp_path / "galaxies_1.fits", direct.patch(600, 50))
        clock.seconds += 60
        tab.page.wait_for_selector("td:has-text('galaxies_1.fits has changed')")
        before = tab.open("multipoles").plotted("mean", 2, "y")
        assert "--redo 1" in tab.text("#warnings")

        cli("run", campaign, "--redo", 1)
        tab.page.wait_for_selector("text=galaxies_1.fits has changed", state="detached")
        spectra = ensemble.open_store(campaign)
        after = (spectra["power"].mean("mock") * spectra["k_eff"]).values.ravel()
        assert tab.open("multipoles").plotted("mean", 2, "y") == pytest.approx(after) != before

        campaign.write_text(campaign.read_text().replace("dk = 0.01", "dk = 0.005"))
        tab.open("progress").page.wait_for_selector("#warnings :text('dk')")
        assert tab.text().count(tab.text("#warnings .warning")) == 1
        tab.page.close()


@pytest.mark.chromium
@pytest.mark.slow
def test_a_failed_survey_heads_every_view_and_the_report(visit, tmp_path):
    store = write_store(tmp_path / "s.zarr", draw_store(40))
    survey = draw_store(1, first=0)
    write_store(store / "observed", survey.assign(done=~survey["done"]))
    with serving(store) as url:
        live = visit(url)
        assert live.figures()["Survey"] == "pending"
        with Writer(store / "observed") as writer:
            writer.fail(0, reason := "galaxies.fits has no column Z.")
        live.page.wait_for_selector(f"text={reason}", timeout=10_000)
        explore(store, html=tmp_path / "report.html")
        for tab in (live, visit((tmp_path / "report.html").as_uri())):
            for view in reversed(VIEWS):
                assert tab.open(view).text().count(reason) == 1 and "failed" in tab.text("#warnings")
            assert tab.figures()["Survey"] == "failed" and "nothing is left" not in tab.text()
        shutil.rmtree(store / "observed")
        live.page.wait_for_selector(f"text={reason}", state="detached")
        live.page.close()
