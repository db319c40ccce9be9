"""The controls in Chromium: with many samples, by keyboard, and on a phone."""

import numpy as np
import pytest

import ensemble
from ensemble.store.writer import Writer
from tests.flows.dashboard.browsing import serving
from tests.flows.dashboard.test_views import agrees, reduced, vectors
from tests.statistics.conftest import KAISER, draw_store, write_store

pytestmark = [pytest.mark.chromium, pytest.mark.slow]
NAMES = [f"LRG_north_z{number}" for number in range(1, 9)]


@pytest.fixture(scope="module")
def tracers(tmp_path_factory):
    """Eight samples with their own biases and one growth rate. The last nearly copies the first. Mock 140 failed."""
    kaiser = {name: KAISER | {"b1_sigma8": 1 + index / 10} for index, name in enumerate(NAMES)}
    spectra = draw_store(140, NAMES, bins=3, kaiser=kaiser)
    power = spectra["power"].values
    power[:, 7] = power[:, 0] + 0.001 * power[:, 7]
    spectra["done"][-1] = False
    store = write_store(tmp_path_factory.mktemp("tracers") / "s.zarr", spectra)
    with Writer(store) as writer:
        writer.fail(140, "The file is cut short.")
    with serving(store) as address:
        yield store, address


def shown_errors(tab):
    return [float(row[1]) for row in tab.rows()]


def focused(tab):
    return tab.page.evaluate("document.activeElement.id")


def test_the_kaiser_box_keeps_each_tracers_bias_unless_asked_to_share(visit, tracers):
    store, address = tracers
    first, second = pair = NAMES[:2]

    def agrees_with(b1_sigma8, f_sigma8=None):
        expected = ensemble.reduce(store, sample=pair, model=ensemble.Kaiser(None, b1_sigma8, f_sigma8))
        assert shown_errors(tab) == pytest.approx(expected["errors"].values, 6e-4)
        assert shown_errors(tab) == pytest.approx(list(reduced(tab)["fisher"]["errors"].values()), 6e-4)

    tab = visit(address).open("fisher").select("#only", first).enter(f"[id='b1_sigma8[{first}]']", "1.05")
    tab.click(f"#sample :text-is('{second}')")
    agrees_with({first: 1.05, second: 1.1})
    assert tab.page.get_attribute(f"[id='b1_sigma8[{second}]']", "placeholder") == "1.1"
    tab.enter("#f_sigma8", "0.5")
    agrees_with({first: 1.05, second: 1.1}, 0.5)
    tab.click("#share_b1_sigma8").enter("#b1_sigma8", "1.3").click("#share_f_sigma8")
    agrees_with(1.3, dict.fromkeys(pair, 0.47))
    tab.click("#reset")
    assert len(tab.rows()) == 9 and tab.page.input_value("#f_sigma8") == ""
    assert not tab.page.is_checked("#share_b1_sigma8") and tab.page.is_checked("#share_f_sigma8")


def test_samples_without_a_model_share_nothing_but_caps_do(visit, tmp_path):
    with serving(write_store(tmp_path / "s.zarr", draw_store(60, ("a", "b"), bins=3))) as address:
        tab = visit(address).open("fisher")
        for key in ("b1_sigma8[a]", "f_sigma8[a]", "f_sigma8[b]"):
            tab.enter(f"[id='{key}']", "0.8")
        assert "b1_sigma8 has no value for sample b" in tab.text()
        assert len(tab.enter("[id='b1_sigma8[b]']", "0.8").rows()) == 4
        assert len(tab.click("#combine").enter("#b1_sigma8", "1").enter("#f_sigma8", "0.5").rows()) == 2
        tab.page.close()


def test_eight_samples_look_different_and_one_is_chosen_at_once(visit, tracers):
    tab = visit(tracers[1]).open("multipoles")
    assert f"Sample {NAMES[7]} is nearly a copy of {NAMES[0]}" in tab.text("#warnings")
    markers = np.reshape(tab.plotted("mean", 2, "marker"), (8, 9))
    assert len(set(markers[:, 0])) == 8 and (markers == markers[:, :1]).all()
    signs = [key[0] for key in tab.page.locator(".legend span:has-text('LRG')").all_inner_texts()]
    assert len(set(signs)) == 8
    assert agrees(tab.select("#only", NAMES[4]))["bins"] == 9 and tab.text("#warnings") == ""
    assert tab.page.locator("#sample [aria-pressed=true]").all_inner_texts() == [NAMES[4]]
    assert agrees(tab.click(f"#sample :text-is('{NAMES[0]}')").select("#only", ""))["bins"] == 72


def test_failures_stay_under_a_choice_of_mocks(visit, tracers):
    assert visit(tracers[1]).enter("#mocks", "1-100").rows() == [["140", "The file is cut short."]]


def test_the_range_of_a_pole_that_is_off_blocks_nothing_and_reset_forgets_the_pole(visit, url):
    tab = visit(url).open("wedges").select("#range-pole", "6").enter("#k-max", "0.05")
    assert "mixes all the poles" in tab.text()
    assert tab.click("#ells :text-is('6')").figures()["Bins"] == "48" and reduced(tab)["bins"] == 48
    assert "Without the first wedge:\nerror" in tab.open("fisher").text() and tab.text("#pole-ranges") == ""
    assert agrees(tab.select("#wedges", "uniform"))["bins"] == 48
    assert agrees(tab.select("#wedges", "").click("#ells :text-is('6')"))["bins"] == 56

    tab.select("#range-pole", "2").click("#reset")
    assert tab.page.input_value("#range-pole") == ""
    assert agrees(tab.enter("#k-max", "0.05"))["bins"] == 32


def test_the_keyboard_reaches_the_highest_chi_squareds_and_keeps_its_place(visit, url, store):
    tab, power = visit(url).open("multipoles"), vectors(store)
    chi2 = []
    for row in range(len(power)):
        others = np.delete(power, row, axis=0)
        residual = power[row] - others.mean(axis=0)
        chi2.append(residual @ np.linalg.solve(np.cov(others.T), residual))
    highest = (np.argsort(chi2)[::-1][:5] + 1).tolist()
    assert [int(row[0]) for row in tab.rows()] == highest

    tab.page.focus("[id='chi2 save']")
    tab.page.keyboard.press("Tab")  # to the plot
    for mock, key in zip(highest[:2], ("Enter", "Space"), strict=True):
        tab.page.keyboard.press("Tab")
        tab.page.keyboard.press(key)
        assert f"mock_{mock}.fits" in tab.settle().text() and focused(tab) == f"mock {mock}"

    tab.select("#range-pole", "2").enter("#k-max", "0.05")
    for selector, heir in (("#pole-ranges button", "range-pole"), ("#combine", "only"), ("[id='ells 6']", "ells 6")):
        tab.page.press(selector, "Enter")
        assert focused(tab.settle()) == heir


def test_fishers_table_shows_its_last_column(visit, tracers):
    tab = visit(tracers[1]).select("#only", NAMES[0]).click(f"#sample :text-is('{NAMES[7]}')")
    assert "e-0" in tab.open("fisher").text("table") and tab.text("th:last-child") == "Increase"
    for width in (1024, 420):
        tab.page.set_viewport_size({"width": width, "height": 800})
        assert tab.page.eval_on_selector(".rows", "rows => rows.scrollWidth <= rows.clientWidth")
        assert tab.page.evaluate("document.documentElement.scrollWidth") == width
