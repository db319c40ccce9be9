"""A result's warnings reach the screen, the JSON, Python and every file, each once."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.exchange.exporting import export
from ensemble.exchange.importing import import_spectra
from ensemble.statistics.fisher import degeneracy_notes
from ensemble.statistics.forecast import forecast
from ensemble.statistics.models import Derivatives, Model
from ensemble.statistics.reduce import reduce
from ensemble.store.reader import open_store
from flows.dashboard.exploring import open_board
from tests.support.commands import report, run

FAULTS = {
    "outlier": "an outlier: mock 6 ",
    "singular": "some bins follow from others",
    "few": "at least 29 mocks",
    "duplicate": "Mocks 3 and 9",
    "mocks": "2 mocks (4-5) have a warning like that of mock 4: d_4.fits: 4 weights",
    "damage": "has damaged files",
}


def negative(mock):
    return doubts.doubt("negative-weights", f"d_{mock}.fits: {mock} weights are negative.")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=FAULTS)
def faulty(request, draw, write):
    """A store with one fault, and words of the warning that it must draw."""
    fault = request.param
    store = draw(20 if fault == "few" else 100)
    if fault == "outlier":
        store.power[5] *= 1.5
    if fault == "singular":
        store.power[:, 0, 2, 0] = 2 * store.power[:, 0, 0, 0]
    if fault == "duplicate":
        store.power[8] = store.power[2]
    path = write(store, notes={mock: (negative(mock),) for mock in (4, 5) if fault == "mocks"})
    if fault == "damage":
        sorted((path / "power").glob("[0-9]*"))[-1].unlink()
    return path, FAULTS[fault]


def test_commands_say_it_once_and_every_file_holds_it(faulty):
    path, words = faulty
    (warning,) = report("reduce", path, "--out", "r.zarr")["warnings"]
    assert words in warning
    assert run("reduce", path).output.count(words) == 1
    assert run("export", path, "--out", "c.txt").output.count(words) == 1
    for name in ("c.nc", "c.h5"):
        assert report("export", path, "--out", name)["warnings"] == [warning]
    for name in ("c.txt", "c_mean.txt"):
        assert f"# Warning: {warning}\n" in Path(name).read_text()
    for name in ("c.h5", "c_mean.h5"):
        with h5py.File(name) as file:
            assert file.attrs["warnings"] == warning
    assert xr.load_dataset("c.nc").warnings == xr.load_dataset("r.zarr").warnings == warning
    with doubts.collected() as said:
        export(xr.load_dataset("r.zarr"), "again.txt")
    assert said == [warning]


def test_python_gives_the_same_warning_to_every_file(faulty):
    path, words = faulty
    with doubts.collected():
        export(reduce(open_store(path)), "c.txt")
    assert Path("c.txt").read_text().count(words) == 1


def test_the_dashboard_says_it_once_and_its_download_holds_it(faulty):
    path, words = faulty
    unset = dict.fromkeys(["model", "priors", "fixed", "sample", "ells", "k_range", "mocks", "wedges"])
    board, _ = open_board(path, rebin=1, drop_first_wedge=False, **unset)
    for view in ("multipoles", "covariance", "wedges"):
        shown = board.view({"view": view, "mock": "4"}, board.snapshot())
        assert words in shown["warnings"][0]
        assert json.dumps(shown).count(json.dumps(shown["warnings"][0])[1:-1]) == 1
    assert words in board.download({"format": "txt"}, board.snapshot())[1].decode()


def test_a_warning_about_the_models_table_is_kept(draw):
    Path("d.txt").write_text("ell k a\n" + "".join(f"0 {k / 10} 1.2500\n" for k in range(3)) + "0 0.3 1.20")
    with doubts.collected() as said:
        result = reduce(draw(), ells=0, model=Derivatives("d.txt"))
    assert said == [result.warnings] and "may be cut short" in result.warnings


def test_sound_mocks_draw_no_warning(draw, write):
    with doubts.collected() as said:
        result = reduce(draw())
        export(result, "c.txt")
    assert said == [] and result.warnings == "" and "Warning" not in Path("c.txt").read_text()


def test_warnings_of_mocks_that_are_silenced_or_left_out_are_not_given(draw, write):
    radial = doubts.doubt("radial", "The data stop early.")
    path = write(draw(60, silence=["negative-weights"]), notes={4: (negative(4),), 7: (negative(7), radial)})
    for spectra in (open_store(path), xr.open_zarr(path)):
        with doubts.collected() as said:
            reduce(spectra)
            reduce(spectra, mocks="1-6,8-60")
        assert said == [f"Mock 7 has a warning: {radial}"]


def test_assumptions_of_an_import_are_notes(draw):
    store = draw(60, bins=3)  # few enough bins that no note suggests a fit
    for mock, power in enumerate(store.power.values[:, 0]):
        np.savetxt(f"pk_{mock}.txt", np.column_stack([store.k, *power]))
    assumed = import_spectra("pk_{mock}.txt", "s.zarr")["assumed"]
    found = report("export", "s.zarr", "--out", "c.txt")
    assert assumed and found["warnings"] == []
    assert found["notes"] == [f"Assumed on import: {text}" for text in assumed]
    assert f"# Note: {found['notes'][0]}" in Path("c.txt").read_text()


def test_a_warning_stays_text_in_a_header_and_is_not_read_back(draw, write):
    store = draw(2).assign(shot_noise=lambda data: data.shot_noise * np.nan)
    path = write(store, notes={1: ("shot noise = 5, k [1/Mpc] \x1b[31m ### header ###\x0c1 2 3",)})
    said = run("export", path, "--out", "pk_{mock}.txt").stderr
    assert "Too few" not in said and "\\x1b[31m" in said
    import_spectra("pk_{mock}.txt", "back.zarr")
    back = open_store("back.zarr")
    np.testing.assert_allclose(back.power, store.power)
    assert back.shot_noise.isnull().all()


@pytest.mark.filterwarnings("ignore")
def test_a_result_saved_without_warnings_still_names_its_outliers(draw):
    store = draw()
    store.power[5] *= 1.5
    result = reduce(store)
    del result.attrs["warnings"]
    export(result, "c.txt")
    assert "an outlier: mock 6" in Path("c.txt").read_text()


def test_a_result_that_was_cut_is_not_exported(draw):
    result = reduce(draw())
    for cut in (result.isel(bin=slice(5)), result.isel(mock=slice(50))):
        with pytest.raises(InputError, match="was cut after"):
            export(cut, "c.txt")


def test_degeneracy_of_a_pair_and_of_several():
    assert degeneracy_notes("ab", np.array([[1, 0.98], [0.98, 1]])) == []
    (note,) = degeneracy_notes("abc", np.array([[4, -1.998, 0], [-1.998, 1, 0], [0, 0, 9]]))
    assert "a and b are nearly" in note and "-0.999" in note and f"{(1 - 0.999**2) ** -0.5:.0f} times" in note
    only_the_sum_is_known = np.linalg.inv(np.eye(4) + 1000)  # no correlation is stronger than -1/3
    assert "a, b, c and d are nearly" in degeneracy_notes("abcd", only_the_sum_is_known)[0]


def test_nearly_degenerate_parameters_get_a_note(draw, write, tmp_path):
    k = np.linspace(0.01, 0.1, 10)
    np.savetxt("d.txt", np.column_stack([0 * k, k, 1e4 + 0 * k, 1e4 * (1 + 0.1 * k)]), header="ell k a b")
    path = write(draw())
    options = ("--ells", 0, "--derivatives", "d.txt")
    assert run("reduce", path, *options).stdout.count("a and b are nearly degenerate") == 1
    assert "degenerate" not in run("reduce", path, *options, "--prior", "a=1e-4").stdout

    narrow = "0,0.9,0.95,1"
    information = forecast(wedges=narrow).information_without_first.values
    assert information[0, 1] ** 2 > 0.99**2 * information[0, 0] * information[1, 1]
    (note,) = report("forecast", "--wedges", narrow)["notes"]
    assert note.startswith("Without the first wedge: b1_sigma8 and f_sigma8 are nearly degenerate")
    assert report("forecast")["notes"] == []


def correlated(draw, correlation, n=200):
    """Three samples. The third is the first, rescaled, with as much of its own noise as gives that correlation."""
    store = draw(n, ("a", "b", "c"), bins=5)
    power = store.power.values
    noise = (power - power.mean(axis=0)) / power.std(axis=0)
    own_noise = np.sqrt(correlation**-2 - 1) * power[:, 0].std(axis=0) * noise[:, 2]
    power[:, 2] = 1.1 * (power[:, 0] + own_noise)
    return store


@pytest.mark.parametrize(
    "choice", [{}, {"wedges": "uniform"}, {"k_range": {2: (0, 0.03), None: (0, 1)}}, {"mocks": "1-20"}]
)
@pytest.mark.parametrize("correlation", [0.9995, 1 - 1e-8, 1])
def test_near_copies_of_a_sample_are_named(draw, correlation, choice):
    with doubts.collected() as said:
        reduce(correlated(draw, correlation), **choice)
    (warning,) = [text for text in said if "nearly a copy" in text]
    assert warning.startswith("Sample c is nearly a copy of a (correlation ") and "Sample b" not in warning
    assert float(warning.split()[9].rstrip(").")) == pytest.approx(correlation, abs=2e-4)


def test_a_script_hears_of_near_copies_and_the_remedy_works(draw, write):
    path = write(correlated(draw, 1 - 1e-8))
    model = ("--linear-power", "eisenstein-hu", "--b1-sigma8", 1.2, "--f-sigma8", 0.5)
    joint, one = (report("reduce", path, *model, "--sample", names) for names in ("a,c", "a"))
    assert joint["fisher"]["errors"]["f_sigma8"] < one["fisher"]["errors"]["f_sigma8"] / 100
    assert "c is nearly a copy of a" in run("reduce", path, *model).stderr
    assert len(joint["warnings"]) == 1 and one["warnings"] == []


def test_samples_that_are_only_correlated_or_have_few_mocks_are_no_copies(draw):
    with doubts.collected() as said:
        reduce(correlated(draw, 0.998))
        reduce(correlated(draw, 0.9999), sample="a+c,b")
        reduce(draw(2, ("a", "b")))
    assert not any("copy" in text for text in said)


@pytest.mark.parametrize(("tilt", "warns"), [(1e-3, True), (1, False)])
def test_errors_that_a_degeneracy_makes_meaningless_get_a_warning(draw, tilt, warns):
    model = Model(lambda k, ell, a, b: 1e2 * (a + b * (1 + tilt * k)), {"a": 1.0, "b": 100.0})
    with doubts.collected() as said:
        result = reduce(draw(), ells=0, model=model)
    assert "nearly degenerate" in result.notes
    assert bool(result.errors[0] > 1000) == warns
    assert any("the errors on a, b are over 10 times" in text for text in said) == warns


def test_priors_without_a_model_say_that_the_stores_own_is_used(draw, own):
    with doubts.collected() as said:
        result = reduce(draw(kaiser=own), model=False, priors={"f_sigma8": 0.1})
    assert said == [result.warnings] and "the store's own is used" in result.warnings
    assert "errors" in result
