import contextlib
import gzip
import json
import os
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ensemble.errors import EnsembleWarning, InputError
from ensemble.exchange.importing import import_spectra
from ensemble.exchange.reading import read_spectrum
from ensemble.statistics.reduce import reduce
from ensemble.store.layout import StoreAxes
from ensemble.store.reader import open_store
from ensemble.store.writer import Writer

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
RECORDED = {  # shot noise, norm, alpha
    "table": (NAN, NAN, NAN),
    "pypower": (400, 2.5, 0.02),
    "powspec": (400, 2.5, 0.02),
    "triumvirate": (400, 2.5, NAN),
    "beutler": (400, NAN, NAN),
    "nbodykit": (400, 2.5, 0.02),
    "lsstypes": (400, 2.5, NAN),
}
ROWS = "0.01 1500.5 -20.25\n0.02 900.5 31.75\n0.03 400.5 7.5\n"
POWER = [[1500.5, 900.5, 400.5], [-20.25, 31.75, 7.5]]


def imported(text, **options):
    Path("pk.txt").write_bytes(text.encode() if isinstance(text, str) else text)
    import_spectra("pk.txt", "s.zarr", **options)
    return open_store("s.zarr").isel(mock=0, sample=0)


@pytest.mark.parametrize("code", RECORDED)
def test_every_format_gives_the_same_spectrum(files, code):
    for mock in (0, 1, 10):
        getattr(files, code)(mock)
    report = import_spectra("pk_{mock}.{ell}.txt" if code == "triumvirate" else "pk_{mock}.*", "s.zarr")
    assert bool(report["assumed"]) == (code in ("table", "pypower", "beutler", "lsstypes"))
    store = open_store("s.zarr").sel(sample="all", ell=[0, 1, 2])
    assert store["mock"].values.tolist() == [0, 1, 10] and store["done"].all()
    np.testing.assert_allclose(store["power"][..., 1:], [files.power(mock)[:, 1:] for mock in (0, 1, 10)], 1e-9)
    assert store["power"][..., 0].isnull().all() and store["k_eff"][0].isnull()
    np.testing.assert_allclose([store[name][0] for name in ("shot_noise", "norm", "alpha")], RECORDED[code])
    np.testing.assert_allclose(store["k_eff"][1:], (files.k if code == "table" else files.k_eff)[1:])
    np.testing.assert_allclose([store["k"], store["k_high"], store["modes"]], [files.k, files.edges[1:], files.modes])


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ROWS.strip(),
        "Mock 12\n\n" + ROWS,
        "# Format: k | P0 | P2\n#####\n" + ROWS,
        "# the columns are k P0 P2\n" + ROWS,
        "k [h/Mpc]  P_0(k) [(Mpc/h)^3]  P_2(k) (Mpc/h)^3\n" + ROWS,
        "# k monopole quadrupole\n" + ROWS,
        "# k P(l=0) P(l=2)\n" + ROWS,
        ("K;P0;P2\r\n" + ROWS.replace(" ", ";").replace(".", ",")).encode("utf-16"),
        gzip.compress(ROWS.replace("1500.5", "1.5005D+03").encode(), mtime=0),
        ",k,P0,P2\n0,0.01,1500.5,-20.25\n1,0.02,900.5,31.75\n2,0.03,400.5,7.5\n",
        "# P2 sigma(P2) k P0 P0_err\n-20.25 1 .01 1500.5 2\n31.75 1 .02 900.5 2\n7.5 1 .03 400.5 2\n",
        "# ell k P\n0 .01 1500.5\n2 .01 -20.25\n0 .02 900.5\n2 .02 31.75\n0 .03 400.5\n2 .03 7.5\n",
    ],
)
def test_tables_as_people_save_them(files, text):
    store = imported(text)
    assert store["power"].values.tolist() == POWER and store["ell"].values.tolist() == [0, 2]
    assert store["k"].values.tolist() == [0.01, 0.02, 0.03] and store["modes"].isnull().all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("0.1\n0.2\n", "one column"),
        ("# k P0 P2 P4\n" + ROWS, "cannot match"),
        ("# k kP0 kP2\n" + ROWS, "cannot match"),
        ("# s xi0 xi2\n" + ROWS, "cannot match"),
        ("# poles P0 and P4\n" + ROWS, "cannot match"),
        ("# k P0 P0\n" + ROWS, "several columns"),
        ("# k [1/Mpc] P0 P2\n" + ROWS, "h/Mpc"),
        ("0.01 0.011 9\n0.02 0.021 8\n0.03 0.031 7\n", "looks like wavenumbers"),
        ("0.01 9.5 18\n0.02 8.5 62\n0.03 7.5 170\n", "looks like mode counts"),
        (ROWS + ROWS, "must rise"),
        (ROWS.replace("31.75", "nan"), "NaN or infinite power at k = 0.02"),
        (ROWS[:-5], "cut short"),
        ("0.01 1.50e+03\n0.02 1.25e+03\n0.03 1.12e+0", "cut short"),
        ('{"poles": {"edges"', "cut short"),
        ('{"a": 1}', "not a power spectrum"),
        ("# nmodes kmid kavg mumid muavg P(k, mu)\n1 2 3 4 5 6\n", "wedges"),
        (b"\x89HDF\r\n\x1a\n", "cut short"),
    ],
)
def test_a_doubtful_file_is_refused(files, text, cause):
    with pytest.raises(InputError, match=rf"pk.txt.*{cause}"):
        imported(text)
    assert os.listdir() == ["pk.txt"]


def test_named_columns_override_the_header(files):
    store = imported("# k kP0 kP2\n" + ROWS, columns="k,-,P4")
    assert store["ell"] == 4 and store["power"].values.tolist() == POWER[1:]
    with pytest.raises(InputError, match="'Q' is not known"):
        imported(ROWS, columns="k,P0,Q")


def test_uneven_bins_have_no_edges(files):
    store = imported(ROWS.replace("0.03", "0.04"))
    assert store["k_low"].isnull().all() and store["k"].values.tolist() == [0.01, 0.02, 0.04]


def test_powspec_in_logarithmic_bins_keeps_only_its_centres(files):
    store = imported("# kcen(1) kmin(2) kmax(3) kavg(4) nmod(5) P_0(6)\n.02 1.05 1.1 1.05 14 7\n.04 1.1 1.2 1.1 99 5\n")
    assert store["k_eff"].values.tolist() == [0.02, 0.04] and store["k_low"].isnull().all()


def test_shot_noise_is_subtracted_when_asked(files):
    store = imported(ROWS, shot_noise=100)
    assert store["power"].values.tolist() == [[1400.5, 800.5, 300.5], POWER[1]] and store["shot_noise"] == 100
    with pytest.raises(InputError, match="does not record it"):
        import_spectra("pk.txt", "t.zarr", shot_noise="included")
    files.pypower(1, shot_noise=400)
    import_spectra("pk_{mock}.txt", "t.zarr", shot_noise="included")
    np.testing.assert_allclose(open_store("t.zarr")["power"][0, 0, :, 1:], files.power(1)[:, 1:])
    files.powspec(1)
    with pytest.raises(InputError, match="Drop --shot-noise"):
        import_spectra("pk_{mock}.txt", "u.zarr", shot_noise="included")


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_a_pickle_is_refused_unopened(files):
    np.save("pk_1.npy", {"poles": Trap()})
    Path("pk_1.pkl").write_bytes(pickle.dumps(Trap()))
    for name in ("pk_1.npy", "pk_1.pkl"):
        with pytest.raises(InputError, match=rf"{name} is a pickle.*save_txt"):
            import_spectra(name, "s.zarr")
    assert not Path("unpickled").exists()


def test_the_file_whose_bins_differ_is_named(files, ensemble):
    for mock in range(1, 5):
        Path(f"pk_{mock}.txt").write_text(ROWS.replace("0.02", "0.0201") if mock == 1 else ROWS)
    result = ensemble("import", "pk_{mock}.txt", "--store", "s.zarr")
    assert result.exit_code == 2 and "pk_1.txt has a k bin centre at 0.0201" in result.stderr
    assert not Path("s.zarr").exists()
    result = ensemble("import", "pk_{mock}.txt", "--store", "s.zarr", "--mocks", "2-4", "--json")
    assert json.loads(result.stdout)["imported"] == 3
    with pytest.raises(InputError, match=r"pk_1.txt.*as in the store"):
        import_spectra("pk_{mock}.txt", "s.zarr", mocks=[1])


def test_importing_again_adds_what_is_missing(files):
    for mock in (5, 6):
        files.table(mock)
    import_spectra("pk_{mock}.txt", "s.zarr")
    files.table(2)
    report = import_spectra("pk_{mock}.txt", "s.zarr")
    assert (report["imported"], report["already_stored"]) == (1, 2)
    os.truncate("s.zarr/power/0.0.0.0", 100)
    with pytest.warns(EnsembleWarning, match="damaged"):
        assert import_spectra("pk_{mock}.txt", "s.zarr")["imported"] == 3
    assert np.array_equal(open_store("s.zarr")["power"][:, 0, :, 1:], [files.power(m)[:, 1:] for m in (2, 5, 6)])
    os.replace("pk_2.txt", "pk_5.txt")
    with pytest.raises(InputError, match=r"pk_5.txt differs from mock 5"):
        import_spectra("pk_{mock}.txt", "s.zarr")


def test_imports_and_campaigns_do_not_mix(files):
    with Writer("run.zarr") as store:
        store.create(StoreAxes(["all"], [0], files.edges, files.modes, files.k), [1], {"mesh.size": 64})
    imported(ROWS)
    with pytest.raises(InputError, match="mocks of a campaign"):
        import_spectra("pk.txt", "run.zarr")
    with pytest.raises(InputError, match="imported spectra"), Writer("s.zarr") as store:
        store.require({"mesh.size": 64})


def test_a_pattern_that_misses_padded_numbers_warns(files):
    for name in ("098", "099", "100"):
        Path(f"pk_{name}.txt").write_text(ROWS)
    with pytest.warns(EnsembleWarning, match=r"2 mocks.*\{mock:03d\}"):
        import_spectra("pk_{mock}.txt", "s.zarr")


def test_mocks_from_another_box_warn(files):
    files.table(1)
    files.modes = files.modes * 2
    files.table(2)
    with pytest.warns(EnsembleWarning, match="other mode counts"):
        import_spectra("pk_{mock}.txt", "s.zarr")


@pytest.mark.parametrize("code", [code for code in RECORDED if code != "lsstypes"])
@settings(derandomize=True, max_examples=120, deadline=None, suppress_health_check=list(HealthCheck), database=None)
@given(st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 40), st.text('019.e-j,"[]{}# \nnaP', max_size=3))))
def test_a_mangled_file_is_read_or_refused(files, code, edits):
    getattr(files, code)(1)
    text = min(Path().glob("pk_1.*")).read_text()
    for start, length, insertion in edits[:3]:
        start %= len(text) + 1
        text = text[:start] + insertion + text[start + length :]
    Path("mangled").write_text(text)
    with contextlib.suppress(InputError):
        spectrum = read_spectrum(Path("mangled"), None, None)
        assert spectrum.power.shape == (len(spectrum.ells), len(spectrum.bins.k))


RUSTICO_COMMENTS = """#Data file mock_1.dat
#Size of the Box 3500.000000 Mpc/h
#Area of the survey used 6851.000000 deg^2
#Value of alpha: 0.020000
#Normalization using data file
#Normalization 2.500000
#Shot noise factor 1.000000
#Shot noise value 400.000000
#Quadrupole as L0L2
"""


def rustico(*names):
    """A file with these columns, and the values that each holds."""
    known = {"k-centerbin": [0.01, 0.02, 0.03], "k-eff": [0.012, 0.021, 0.0305], "number of modes": [18, 62, 98]}
    known |= {"Monopole-Pshotnoise": POWER[0], "Quadrupole": POWER[1], "Pshotnoise": [400] * 3}
    columns = [known.get(name, [index, 5, 6]) for index, name in enumerate(names)]
    rows = "".join("\t ".join(f"{value:f}" for value in row) + "\n" for row in zip(*columns, strict=True))
    return RUSTICO_COMMENTS + "#" + "\t ".join(names) + "\n" + rows


@pytest.mark.parametrize("wavenumbers", [("k-centerbin", "k-eff"), ("k-eff", "k-centerbin")])
@pytest.mark.parametrize(
    ("poles", "ells"),
    [
        ((), [0]),
        (("Quadrupole", "Hexadecapole"), [0, 2, 4]),
        (("Dipole", "Quadrupole", "Octopole", "Hexadecapole"), [0, 1, 2, 3, 4]),
    ],
)
@pytest.mark.parametrize("tab", ["\t", "  "])
def test_rustico(files, wavenumbers, poles, ells, tab):
    text = rustico(*wavenumbers, "Monopole-Pshotnoise", *poles, "number of modes", "Pshotnoise")
    store = imported(text.replace("\t", tab))
    assert store["ell"].values.tolist() == ells
    assert store["power"].sel(ell=[0, 2] if poles else [0]).values.tolist() == POWER[: 1 + bool(poles)]
    assert store["k"].values.tolist() == [0.01, 0.02, 0.03] and store["k_eff"].values.tolist() == [0.012, 0.021, 0.0305]
    assert store["modes"].values.tolist() == [18, 62, 98]
    assert [store[name] for name in ("shot_noise", "norm", "alpha")] == [400, 2.5, 0.02]
    assert import_spectra("pk.txt", "s.zarr")["assumed"] == []
    with pytest.raises(InputError, match="Drop --shot-noise"):
        import_spectra("pk.txt", "t.zarr", shot_noise="included")


def test_rustico_s_shot_noise_factor_is_not_its_shot_noise(files):
    assert imported(rustico("k-centerbin", "k-eff", "Monopole-Pshotnoise"))["shot_noise"] == 400


def test_rustico_s_wedges_are_refused(files):
    with pytest.raises(InputError, match="wedges"):
        imported(rustico("k-centerbin", "k-eff", "mu-centerbin", "mu-eff", "P(k,mu)-Pshotnoise", "number of modes"))


@pytest.mark.parametrize(
    "text",
    [
        "# Pshot=100\n" + ROWS,
        "# Pshot= 1.0e+02 (Mpc/h)^3\n# k P0 P2\n" + ROWS,
        "# k P0 P2\n# Nmesh=256 P_shot = 100.\n" + ROWS,
        ROWS + "# Pshot=100\n",
    ],
)
def test_a_line_gives_the_shot_noise(files, text):
    store = imported(text, shot_noise="included")
    assert store["shot_noise"] == 100 and store["power"][0].values.tolist() == [1400.5, 800.5, 300.5]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,1,2\n" + ROWS.replace(" ", ","), {}),
        (",0,1,2\n0,0.01,1500.5,-20.25\n1,0.02,900.5,31.75\n2,0.03,400.5,7.5\n", {}),
        (",0,1,2\n0,0.01,1500.5,-20.25\n1,0.02,900.5,31.75\n2,0.03,400.5,7.5\n", {"columns": "k,P0,P2"}),
        (",a,b,c\n0,0.01,1500.5,-20.25\n1,0.02,900.5,31.75\n2,0.03,400.5,7.5\n", {"columns": "-,k,P0,P2"}),
    ],
)
def test_the_header_and_index_of_pandas_are_no_data(files, text, options):
    store = imported(text, **options)
    assert store["k"].values.tolist() == [0.01, 0.02, 0.03] and store["power"].values.tolist() == POWER


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("nan nan nan\n" + ROWS, 1),
        (ROWS.replace("0.02", "nan nan nan\n0.02"), 2),
        ("k,P0,P2\n,,\n" + ROWS.replace(" ", ","), 2),
        ("# k P0 P2 modes\nnan nan nan 0\n" + ROWS.replace("\n", " 18\n"), 2),
    ],
)
def test_a_row_without_values_is_left_out_with_a_warning(files, text, line):
    with pytest.warns(EnsembleWarning, match=rf"pk.txt: 1 row is left out.*line {line}"):
        assert imported(text)["power"].values.tolist() == POWER


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.005 9.5\n" + ROWS, "line 2: 3 values, where line 1 has 2"),
        ("0.005 *** ***\n" + ROWS, "line 1"),
        ("O.005 9.5x l.5\n" + ROWS, "line 1"),
        ("nan 9.5 1.5\n" + ROWS, "row 1 has nan"),
        ("k,P0,P2\n0.005,9.5,\n" + ROWS.replace(" ", ","), "NaN or infinite power at k = 0.005"),
        ("### header ###\n### header ###\n1 2\n" * 2, "line 4: a second header"),
        ("# k P0 [Mpc^3] P2 [Mpc^3]\n" + ROWS, "gives P in Mpc"),
        ("# wavenumbers are in Mpc^-1\n" + ROWS, "gives k in Mpc"),
        ("# k [h/Mpc] P0\n" + ROWS, "cannot match"),
        ("# Data: k P0\n" + ROWS, "cannot match"),
    ],
)
def test_a_bad_row_is_never_passed_over(files, text, cause):
    with pytest.raises(InputError, match=rf"pk.txt.*{cause}"):
        imported(text)


@pytest.mark.parametrize("code", RECORDED)
def test_a_bin_that_holds_only_k_zero_is_empty(files, code):
    files.modes, files.k_eff = np.r_[1, files.modes[1:]], np.r_[0, files.k_eff[1:]]
    getattr(files, code)(1)
    import_spectra("pk_{mock}.*", "s.zarr")
    store = open_store("s.zarr").isel(mock=0, sample=0).sel(ell=[0, 1, 2])
    assert store["modes"].values.tolist() == [0, 18, 62, 98, 210]
    assert store["power"][:, 0].isnull().all() and store["k_eff"][0].isnull()
    np.testing.assert_allclose(store["power"][:, 1:], files.power(1)[:, 1:], 1e-9)


def test_k_zero_without_mode_counts_is_left_out_of_reductions(files):
    for mock in range(12):
        np.savetxt(f"pk_{mock}.txt", np.column_stack([0.01 * np.arange(5), files.power(mock)[0]]))
    import_spectra("pk_{mock}.txt", "s.zarr")
    with warnings.catch_warnings(action="ignore", category=EnsembleWarning):
        result = reduce(open_store("s.zarr"))
    np.testing.assert_allclose(result["mean"], np.mean([files.power(mock)[0, 1:] for mock in range(12)], axis=0))


def test_a_first_bin_with_other_modes_is_kept(files):
    assert imported("# k k_eff modes P0\n0.005 0.007 1 9.5\n0.015 0.016 9 8.5\n")["power"][0, 0] == 9.5


@pytest.mark.parametrize(
    "options",
    [
        {"shot_noise": True},
        {"shot_noise": [100]},
        {"shot_noise": np.array([1.0, 2.0])},
        {"mocks": [0.5]},
        {"mocks": [False]},
        {"mocks": 0},
        {"mocks": {0: 1}},
        {"sample": 1},
        {"columns": {"k": 0, "P0": 1, "P2": 2}},
        {"columns": {"k", "P0", "P2"}},
        {"columns": [0, 1, 2]},
    ],
)
def test_an_argument_of_a_wrong_type_is_refused(files, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} is"):
        imported(ROWS, **options)


def test_numpy_arguments_pass(files):
    store = imported(ROWS, mocks=np.arange(1), shot_noise=np.float32(100), columns=np.array(["k", "P0", "P2"]))
    assert store["power"][0, 0] == 1400.5
