"""Each view and control in Chromium, against `ensemble reduce --json` and NumPy."""

import json
import shlex

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import ensemble
from ensemble.statistics import profiles
from ensemble.store.writer import Writer
from flows.cli import main
from flows.dashboard.board import VIEWS
from flows.dashboard.exploring import explore
from tests.flows.dashboard.browsing import serving
from tests.statistics.conftest import K_TABLE, LINEAR, draw_store, with_profiles, write_store

pytestmark = pytest.mark.chromium
HEADLINE = {
    "Mocks": "mocks",
    "Bins": "bins",
    "Condition number": "condition_number",
    "Condition number, unit variances": "correlation_condition_number",
    "Hartlap factor": "hartlap",
}


def reduced(tab, *more):
    """Run the command that the page shows."""
    result = CliRunner().invoke(main, [*shlex.split(tab.text("#command"))[1:], *more, "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def agrees(tab):
    report, shown = reduced(tab), tab.figures()
    assert [float(shown[label]) for label in HEADLINE] == pytest.approx([report[k] for k in HEADLINE.values()], 6e-4)
    return report


def errors_agree(tab):
    report, without = agrees(tab), reduced(tab, "--wedges", "nonuniform", "--drop-first-wedge")
    assert int(tab.figures()["Mocks for errors to 5%"]) == report["mocks_needed"]["errors"]
    for row, name in zip(tab.rows(), ("b1_sigma8", "f_sigma8"), strict=True):
        expected = [each["fisher"][key][name] for each in (report, without) for key in ("errors", "fit_errors")]
        assert list(map(float, row[1:5])) == pytest.approx(expected, 6e-4)
        assert float(row[5].rstrip("%")) == pytest.approx(100 * (expected[2] / expected[0] - 1), abs=0.051)
    return report


def vectors(store):
    return ensemble.open_store(store)["power"].values[:299].reshape(299, -1)


@pytest.mark.parametrize("view", ["multipoles", "covariance", "fisher"])
@pytest.mark.slow
def test_each_control_moves_the_figures_as_its_option_does(visit, url, view):
    tab = visit(url).open(view)
    steps = [
        (lambda: None, "", 64),
        (lambda: tab.click("#combine"), "--sample ngc+sgc", 32),
        (lambda: tab.click("#sample :text-is('ngc')").click("#sample :text-is('ngc+sgc')"), "--sample ngc", 32),
        (lambda: tab.click("#ells :text-is('4')"), "--ells 0,2,6", 24),
        (lambda: tab.select("#ell-max", "4"), "--ells 0,2,4", 24),
        (lambda: tab.enter("#k-min", "0.02").enter("#k-max", "0.08"), "--k-range 0.02 0.08", 18),
        (lambda: tab.enter("#k-min-slider", "2").enter("#k-max-slider", "5"), "--k-range 0.035 0.065", 12),
        (lambda: tab.enter("#rebin", "2"), "--rebin 2", 6),
        (lambda: tab.enter("#mocks", "20-119"), "--mocks 20-119", 6),
        (lambda: tab.select("#wedges", "uniform"), "--wedges uniform", 6),
        (lambda: tab.click("#drop"), "--drop-first-wedge", 4),
        (lambda: tab.click("#reset"), "", 64),
    ]
    for move, option, bins in steps:
        move()
        assert option in tab.text("#command") and agrees(tab)["bins"] == bins


def test_a_click_on_an_outlier_shows_it_with_its_sources(visit, url, store):
    tab, power = visit(url).open("multipoles"), vectors(store)
    k = np.array(tab.plotted("mean", 2, "x"))
    assert tab.plotted("mean", 2, "y") == pytest.approx(k * power.mean(axis=0))
    assert (
        [int(row[0]) for row in tab.rows() if row[3] == "yes"]
        == [each["mock"] for each in reduced(tab)["outliers"]]
        == [17]
    )
    tab.page.mouse.click(*tab.point_at("chi2", 17, tab.plotted("chi2", 1, "y")[16]))
    tab.page.wait_for_selector("text=Mock 17, an outlier")
    assert "mock_17.fits\nrandoms.fits" in tab.settle().text()
    assert tab.plotted("mean", 2, "y") == pytest.approx(k * power[16])
    assert tab.enter("#mock", "5").plotted("mean", 2, "y") == pytest.approx(k * power[4])
    assert "Mock 300 is not among" in tab.enter("#mock", "300").text()


def test_covariance_on_hover_and_as_a_download(visit, url, store, tmp_path):
    tab = visit(url).open("covariance").enter("#mocks", "18-200")
    power = vectors(store)[17:200]
    tab.point_at("correlation", 9.5, 1.5)
    assert tab.tip().split("\n") == [
        "ngc, \N{SCRIPT SMALL L} = 2, k = 0.025",
        "ngc, \N{SCRIPT SMALL L} = 0, k = 0.025",
        f"correlation {np.corrcoef(power.T)[9, 1]:.3f}",
    ]
    assert tab.plotted("eigenvalues", 1, "y") == pytest.approx(np.linalg.eigvalsh(np.corrcoef(power.T))[::-1])
    assert tab.plotted("gaussian", 2, "y") == pytest.approx(reduced(tab)["gaussian_ratio"])
    assert np.allclose(xr.load_dataset(tab.download("nc", tmp_path))["covariance"], np.cov(power.T))
    assert np.allclose(np.loadtxt(tab.download("txt", tmp_path)), np.cov(power.T))
    assert tab.download("h5", tmp_path).read_bytes().startswith(b"\x89HDF")


def test_wedges_of_both_kinds_for_each_ell_max(visit, url):
    tab = visit(url).open("wedges")
    for ell_max in (6, 4):
        shown = tab.select("#ell-max", str(ell_max)).figures()
        for label, kind in (("Non-uniform", "nonuniform"), ("Uniform", "uniform")):
            report = reduced(tab, "--wedges", kind)
            assert len(report["mu_edges"]) == ell_max // 2 + 2
            assert float(shown[f"{label}: condition number"]) == pytest.approx(report["condition_number"], 6e-4)
        assert np.allclose(tab.plotted("response", 1, "y")[1:], 0)
        assert not np.allclose(tab.plotted("response", 2, "y")[1:], 0)


@pytest.mark.slow
def test_the_surveys_own_wedges(visit, url, tmp_path):
    assert "A periodic box" in visit(url).open("wedges").select("#wedges", "survey").text()
    spectra = with_profiles(draw_store(ells=(0, 2, 4, 6, 8)))
    store = write_store(tmp_path / "survey.zarr", spectra)
    with Writer(store) as writer:
        writer.write_window(spectra[[*profiles.VARIABLES, "k"]])
    with serving(store, "--systematic", "0.075") as address:
        tab = visit(address).open("wedges").select("#wedges", "survey")
        report = reduced(tab)
        assert any("a spike at k = 0.075" in note for note in report["notes"])
        assert float(tab.figures()["The survey's: condition number"]) == pytest.approx(report["condition_number"], 6e-4)
        starts = [edge for one in report["mu_edges_by_bin"] for edge in one["mu_edges"][:-1]]
        assert sorted(tab.plotted("edges", 1, "y")) == pytest.approx(sorted(starts), abs=1e-5)
        tab.page.close()


@pytest.mark.slow
def test_a_phone_log_axes_saved_plots_and_a_model_from_the_page(visit, tmp_path):
    spectra = draw_store()
    store = write_store(tmp_path / "survey.zarr", spectra)
    write_store(store / "observed", draw_store(1, seed=5, first=0))
    np.savetxt(tmp_path / "pk.txt", np.column_stack([K_TABLE, LINEAR]))
    with serving(store) as address:
        tab = visit(address).open("multipoles")
        observed = draw_store(1, seed=5)["power"] * spectra["k_eff"]
        assert tab.plotted("mean", 2, "y") == pytest.approx(observed.values.ravel())
        assert float(tab.figures()["Observed χ²"].split()[0]) == pytest.approx(reduced(tab)["observed"]["chi2"], 6e-4)
        tab.click("section:has([data-plot=mean]) [value=y]")
        assert tab.page.evaluate("plots.get('mean').figure.y_scale.type") == "LogScale"
        with tab.page.expect_download() as started:
            tab.page.click("section:has([data-plot=mean]) [value=save]")
        assert started.value.path().read_bytes().startswith(b"\x89PNG")

        tab.open("fisher").enter("#b1_sigma8", "1.2").enter("#f_sigma8", "0.47")
        assert "Eisenstein & Hu" in tab.text()
        built_in = errors_agree(tab)["fisher"]["errors"]
        tab.page.set_input_files("#table-file", tmp_path / "pk.txt")
        tab.page.wait_for_selector("#command:has-text('pk.txt')")
        expected = ensemble.reduce(store, model=ensemble.Kaiser(tmp_path / "pk.txt", 1.2, 0.47))["errors"].values
        assert [float(row[1]) for row in tab.settle().rows()] == pytest.approx(expected, 6e-4)
        assert list(built_in.values()) != pytest.approx(expected, 0.01)

        tab.page.set_viewport_size({"width": 420, "height": 800})
        for view in ("progress", "multipoles", "covariance", "wedges", "fisher"):
            assert tab.open(view).page.evaluate("document.documentElement.scrollWidth") == 420
        assert not tab.page.is_visible("#mocks") and tab.click("#fold").page.is_visible("#mocks")
        tab.page.close()


def test_fisher_errors_ellipses_and_convergence(visit, url):
    tab = visit(url).open("fisher").enter("#k-max", "0.07")
    report = errors_agree(tab)
    error, running = report["fisher"]["errors"]["b1_sigma8"], report["convergence"]
    assert max(tab.plotted("contours [0, 1]", 1, "xs")[2]) == pytest.approx(1.2 + 2.2958**0.5 * error, abs=error / 1000)
    assert tab.plotted("convergence", 2, "x") == running["mocks"]
    assert np.multiply(tab.plotted("convergence", 2, "y"), error) == pytest.approx(running["errors"]["b1_sigma8"])


@pytest.mark.slow
def test_a_bad_choice_or_too_few_mocks_gives_a_sentence(visit, url):
    tab = visit(url).open("fisher")
    for mocks, sentence in (
        ("1-30", "need at least 69 mocks"),
        ("300", "Mock 300 is not done"),
        ("999", "no mock 999"),
    ):
        assert sentence in tab.enter("#mocks", mocks).text() and not tab.page.locator("canvas").count()
    tab.enter("#mocks", "1-30")
    for view in ("multipoles", "covariance", "wedges"):
        assert "need at least 69 mocks" in tab.open(view).text() and tab.page.locator("canvas").count()
    assert "One mock has no covariance" in tab.enter("#mocks", "4").open("covariance").text()
    assert "The only mock" in tab.open("multipoles").text()
    assert tab.open("wedges").figures()["Mocks"] == "1"


@pytest.mark.slow
def test_an_imported_store_asks_for_a_model_and_takes_one(visit, tmp_path):
    spectra, store, table = draw_store(60), tmp_path / "imported.zarr", tmp_path / "linear power.txt"
    for mock, power in enumerate(spectra["power"].values[:, 0]):
        np.savetxt(tmp_path / f"pk_{mock}.txt", np.column_stack([spectra["k"], *power]), header="k P0 P2 P4")
    ensemble.import_spectra(str(tmp_path / "pk_{mock}.txt"), store)
    np.savetxt(table, np.column_stack([K_TABLE, LINEAR]))
    with serving(store) as url:
        tab = visit(url)
        assert "imported, so they have no times" in tab.text()
        assert "no Gaussian theory" in tab.open("covariance").text()
        assert "Enter both values under Kaiser model" in tab.open("fisher").text()
        tab.page.close()
    with serving(
        store, "--linear-power", table, "--b1-sigma8", 1.2, "--f-sigma8", 0.5, "--prior", "f_sigma8=0.01"
    ) as url:
        errors_agree(tab := visit(url).open("fisher"))
        tab.page.close()


@pytest.mark.slow
def test_a_report_holds_every_view_and_its_outliers(visit, store, tmp_path):
    report = tmp_path / "report.html"
    result = CliRunner().invoke(main, ["dashboard", str(store), "--html", str(report), "--k-range", "0", "0.07"])
    assert result.exit_code == 0, result.output
    tab = visit(report.as_uri())
    assert "mock_17.fits" in tab.click("tr[tabindex]").text()
    assert tab.open("progress").figures()["Pending"] == "1"
    assert tab.open("wedges").page.locator("[data-plot]").count() == 4
    assert agrees(tab.open("covariance"))["bins"] == 48
    errors_agree(tab.open("fisher"))


@pytest.mark.slow
@pytest.mark.parametrize("is_report", [False, True])
def test_each_tabs_download_is_what_its_command_gives(visit, url, store, tmp_path, is_report):
    if is_report:
        explore(store, html=tmp_path / "report.html", sample="sgc", k_range=(0.015, 0.05))
        tab = visit((tmp_path / "report.html").as_uri())
    else:
        tab = visit(url).select("#only", "sgc").enter("#k-max", "0.05")
    for view in VIEWS:
        reduced(tab.open(view), "--out", str(tmp_path / f"of_{view}.nc"))
        expected, found = xr.load_dataset(tmp_path / f"of_{view}.nc"), xr.load_dataset(tab.download("nc", tmp_path))
        assert ("wedge" in found.coords) == (view == "wedges") and found.sizes["bin"] == 16
        np.testing.assert_allclose(found["covariance"], expected["covariance"], 1e-9)
        np.testing.assert_allclose(found["mean"], expected["mean"], 1e-9)


def test_a_report_offers_no_download_on_a_tab_that_has_none(visit, store, tmp_path):
    explore(store, html=tmp_path / "report.html", sample="sgc", mocks=[4])
    tab = visit((tmp_path / "report.html").as_uri())
    assert tab.page.is_visible("#command") and not tab.page.is_visible("#downloads")


@pytest.mark.slow
def test_names_paths_and_errors_stay_text(visit, tmp_path):
    names = ["</script><b id=bold>x", "$$a^2$$ @x &amp; <!--"]
    spectra = draw_store(60, names, bins=3)
    spectra["done"][-1] = False
    store = write_store(tmp_path / "<b id=bold> $HOME.zarr", spectra)
    with Writer(store) as writer:
        writer.fail(60, reason := "no column <b id=bold>Z</b> in </script>")
    model = ensemble.Kaiser((K_TABLE, LINEAR), dict.fromkeys(names, 1.2), 0.5)
    explore(store, html=tmp_path / "report.html", model=model)
    tab = visit((tmp_path / "report.html").as_uri())
    assert tab.page.locator("#sample button").all_inner_texts() == names
    assert shlex.split(tab.text("#command"))[2] == tab.text("#store") == str(store)
    assert tab.open("progress").rows() == [["60", reason]]
    for view in ("multipoles", "wedges", "fisher"):
        assert all(name in tab.open(view).text() for name in names) and not tab.page.locator("#bold").count()
    tab.open("covariance").point_at("correlation", 0.5, 17.5)
    assert all(name in tab.tip() for name in names) and not tab.page.locator("#bold").count()
    kinds = tab.page.evaluate("[...plots.get('correlation').figure.left[0].major_label_overrides].map(e => e[1].type)")
    assert kinds == ["PlainText"] * 6


@pytest.mark.slow
def test_each_pole_can_have_its_own_k_range(visit, url, store, tmp_path):
    tab = visit(url).open("covariance").select("#range-pole", "2").enter("#k-max", "0.05")
    assert "--pole-range 2 0.015 0.05" in tab.text("#command") and agrees(tab)["bins"] == 2 * (8 + 4 + 8 + 8)
    tab.select("#range-pole", "").enter("#k-min", "0.03")
    assert agrees(tab.open("fisher"))["bins"] == 2 * (6 + 4 + 6 + 6)
    assert "mixes all the poles" in tab.open("wedges").text()
    assert agrees(tab.open("multipoles").click("#pole-ranges button"))["bins"] == 48

    explore(store, html=tmp_path / "report.html", ells=[0, 2], k_range={0: (0, 0.09), 2: (0, 0.04)})
    tab = visit((tmp_path / "report.html").as_uri())
    assert agrees(tab)["bins"] == 22 and "2: 0 to 0.04" in tab.text("#pole-ranges")


@pytest.mark.slow
def test_every_view_and_download_follows_the_fitted_covariance(visit, url, tmp_path):
    tab = visit(url).enter("#mocks", "20-44").click("#sample :text-is('sgc')").select("#covariance", "fitted")
    report = reduced(tab.open("multipoles"))
    assert (report["covariance"], report["mocks"], report["bins"]) == ("fitted", 25, 32)
    assert float(tab.figures()["Condition number"]) == pytest.approx(report["condition_number"], 6e-4)
    assert "Hartlap factor" not in tab.figures() and tab.plotted("chi2", 0, "ys") == [[32, 32]]

    tab.open("covariance").page.wait_for_function("() => plots.get('worth').sources[1].data.x.length > 1")
    assert tab.plotted("worth", 1, "y")[-1] == pytest.approx(report["fitted"]["worth"])
    assert len(tab.plotted("eigenvalues", 1, "y")) == 32
    downloaded = xr.load_dataset(tab.download("nc", tmp_path))
    assert downloaded.attrs["worth"] == pytest.approx(report["fitted"]["worth"])

    assert "--covariance fitted" in tab.open("wedges").text("#command")
    running = reduced(tab.open("fisher"))["convergence"]["errors"]["b1_sigma8"]
    assert tab.plotted("convergence", 2, "y") == pytest.approx(np.divide(running, running[-1]))
    assert "at least 20 mocks" in tab.enter("#mocks", "1-10").text()
