"""Small tables in other units than Mpc/h: linear power, derivatives, distances and n(z)."""

import warnings

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from ensemble.catalogs.density import NbarTable
from ensemble.errors import EnsembleWarning, InputError
from ensemble.statistics.kaiser import load_linear_power
from ensemble.statistics.models import read_derivatives
from ensemble.theory.distances import Cosmology
from flows.campaign.load import load_campaign

pytestmark = pytest.mark.filterwarnings("error")
K = np.geomspace(1e-4, 10, 60)
LINEAR = np.column_stack([K, 2e6 * K / (1 + (K / 0.02) ** 2) ** 1.5])
GENERATED = 'data = { generator = "lognormal", mocks = "1" }\nspectrum = { k_max = 0.1, dk = 0.02 }\n'
ECSV = """%ECSV 1.0
---
datatype:
- {{name: k, unit: {}, datatype: float64}}
- {{name: P, unit: {}, datatype: float64}}"""


@pytest.fixture
def save(tmp_path):
    def write(rows, header="", **options):
        path = tmp_path / f"t{len(list(tmp_path.iterdir()))}.txt"
        header = "".join(f"# {line}\n" for line in header.splitlines()) + "k P" * header.startswith("%ECSV")
        np.savetxt(path, rows, header=header.strip(), comments="", **options)
        return path

    return write


def generate(path, key):
    path.with_suffix(".toml").write_text(f'{GENERATED}generator.{key} = "{path.name}"')
    return load_campaign(path.with_suffix(".toml"))


@pytest.mark.parametrize(
    "header",
    [
        "k [1/Mpc] P [Mpc^3]",
        "k[Mpc^-1]\tP(k)[Mpc^3]",
        "k (Mpc**-1), Pk (Mpc**3)",
        "k [h/Mpc] P [Mpc^3]",
        "k [/Mpc] P",
        "$k$ [${\\rm Mpc}^{-1}$]  $P(k)$ [${\\rm Mpc}^3$]",
        "k [Mpc\u207b\u00b9] P [Mpc\u00b3]",
        "1:k (1/Mpc)   2:P (Mpc)^3",
        "k P\n1/Mpc Mpc^3",
        "k P\n[Mpc-1] [Mpc3]",
        "k in 1/Mpc, P(k) in Mpc^3, h = 0.68",
        "Wavenumbers are in units of inverse Mpc\nk P",
        "Column 1: wavenumber k (1/Mpc)\nColumn 2: P",
        "Units: 1/Mpc, Mpc^3",
        "k 1/Mpc   P Mpc^3",
        "k/Mpc^-1 P/Mpc^3",
        "k_invMpc Pk_Mpc3",
        "k_1/Mpc P",
        "k [h/kpc] P [(kpc/h)^3]",
        ECSV.format("1 / Mpc", "Mpc3"),
    ],
)
def test_linear_power_in_other_units_is_refused(save, header):
    path = save(LINEAR, header)
    for read in (load_linear_power, lambda path: generate(path, "linear_power")):
        with pytest.raises(InputError, match=rf"{path.name} gives .*1/Mpc.*divide k by h"):
            read(path)


@pytest.mark.parametrize(
    "header",
    [
        "k [h/Mpc] P [(Mpc/h)^3]",
        "k [h Mpc^-1] P [h^-3 Mpc^3]",
        "k [hMpc^-1] P [Mpc^3/h^3]",
        "k [$h\\,{\\rm Mpc}^{-1}$] P [Mpc3 h-3]",
        "k [(Mpc/h)^-1] P [Mpc/h]^3",
        "          k/h    P",
        "k/h [1/Mpc] P*h^3 [Mpc^3]",
        "Matter power spectrum P(k) at redshift z=0\nfor k=1e-05 to 10 h/Mpc,\n   1:k (h/Mpc)     2:P (Mpc/h)^3",
        "H0 = 67.7 km/s/Mpc, r_drag = 147 Mpc, A_s at k = 0.05 1/Mpc\nk_pivot [1/Mpc] = 0.05, k = 0.05/Mpc\nk P",
        "k converted from 1/Mpc to h/Mpc\nk P",
        "k in h/Mpc (not 1/Mpc)",
        "CLASS gave k in 1/Mpc\nk [h/Mpc] P",
        "k_hMpc Pk_Mpch3",
        "k_h/Mpc P_Mpc3_h3",
        ECSV.format("littleh / Mpc", "Mpc3 / littleh3"),
    ],
)
def test_linear_power_in_h_units_passes(save, header):
    assert load_linear_power(save(LINEAR, header)).k.tolist() == K.tolist()


def test_the_units_of_derivatives(save):
    rows = [[0, 0.1, 1.5, 2.5], [0, 0.2, 3.5, 4.5]]
    for header in ("ell k [1/Mpc] b f", "ell k b [Mpc^3] f [Mpc^3]", "k in Mpc^-1\nell k b f"):
        with pytest.raises(InputError, match="1/Mpc"):
            read_derivatives(save(rows, header))
    table = read_derivatives(save(rows, "l k(h/Mpc) b [(Mpc/h)^3] r_d [Mpc]"))
    assert {name: column.tolist() for name, column in table.slopes.items()} == {"b": [1.5, 3.5], "r_d": [2.5, 4.5]}


def distances(start, stop, omega_m=0.31, w0=-1.0, wa=0.0, omega_k=0.0):
    """Rows of redshift and distance in Mpc/h."""
    z = np.linspace(0, stop, 20_001)
    dark = (1 - omega_m - omega_k) * (1 + z) ** (3 + 3 * w0 + 3 * wa) * np.exp(-3 * wa * z / (1 + z))
    e = np.sqrt(omega_m * (1 + z) ** 3 + omega_k * (1 + z) ** 2 + dark)
    nodes = np.linspace(start, stop, 30)
    return np.column_stack([nodes, np.interp(nodes, z, cumulative_trapezoid(2997.92458 / e, z, initial=0))])


@pytest.mark.parametrize("reach", [(0, 0.05), (0, 1), (0, 20), (0.1, 0.4), (0.43, 0.7), (0.8, 2.2), (1.8, 3.5)])
@pytest.mark.parametrize(
    "model",
    [{}, {"omega_m": 0.1}, {"omega_m": 1}, {"w0": -1.3}, {"w0": -0.45, "wa": -1.8}, {"omega_k": 0.1}],
    ids=str,
)
def test_distances_in_mpc_are_told_from_those_in_mpc_over_h(save, reach, model):
    rows = distances(*reach, **model)
    with warnings.catch_warnings(action="ignore" if reach[0] > 0.5 and model.get("omega_m") == 0.1 else "error"):
        assert Cosmology(table=save(rows, "z chi [Mpc]")).distance(rows[5, 0]) == pytest.approx(rows[5, 1])
    for factor in (1 / 0.68, 1e3, 1e-3, 0.68):
        with pytest.raises(InputError, match=r"t\d.txt.*not in Mpc/h"):
            Cosmology(table=save(rows * [1, factor], "z chi [Mpc/h]")).distance(rows[5, 0])


def test_distances_that_start_too_late_to_tell_draw_a_warning(save):
    rows = distances(3, 3.5)
    assert Cosmology(table=save(rows)).distance(3) == pytest.approx(rows[0, 1])
    with pytest.warns(EnsembleWarning, match="Its distances fit Mpc"):
        Cosmology(table=save(rows / [1, 0.68])).distance(3)


@pytest.mark.parametrize(
    ("header", "remedy"),
    [
        ("z nbar [Mpc^-3]", r" / h\*\*3"),
        ("z n(z) [h^3/Gpc^3]", " / 1000000000"),
        ("n(z) in 1/Mpc^3\nz nz", r" / h\*\*3"),
        ("z dN/dz [deg^-2]", "comoving volume"),
    ],
)
def test_densities_in_other_units_warn_at_each_use(save, header, remedy):
    path = save([[0, 1e-4], [1, 2e-4]], header)
    for use in (lambda: NbarTable(path).nodes, lambda: NbarTable(path).nodes, lambda: generate(path, "nbar")):
        with pytest.warns(EnsembleWarning, match=rf'{path.name} gives n\(z\) in .*{remedy}.*silence = \["units"\]'):
            use()


@pytest.mark.parametrize(
    "header",
    [
        "z nbar [(h/Mpc)^3]",
        "area: 7000 deg^2\nz nbar",
        "z nbar [(Mpc/h)^-3]",
        "n in h^3/Mpc^3",
        "z nz [h3 Mpc-3]",
        "z nbar [h^3 Mpc^-3]",
        "area in deg^2, volume in Mpc^3",
    ],
)
def test_densities_in_h_units_pass(save, header):
    assert NbarTable(save([[0, 1e-4], [1, 2e-4]], header)).nodes[1].tolist() == [1e-4, 2e-4]


@pytest.mark.parametrize(
    ("header", "columns"),
    [(",z,nbar", (1, 2)), (",z,nbar", (2, 3)), (",z,nbar [h^3/Mpc^3]", ("z", "nbar")), (",0,1", (1, 2))],
)
def test_the_index_of_pandas_is_no_redshift(tmp_path, header, columns):
    (tmp_path / "nz.csv").write_text(f"{header}\n0,0.1,1e-4\n1,0.2,2e-4\n")
    np.testing.assert_array_equal(NbarTable(tmp_path / "nz.csv", columns).nodes, [[0.1, 0.2], [1e-4, 2e-4]])


@pytest.mark.parametrize("value", [np.nan, -1])
def test_the_first_bad_row_is_named(save, value):
    def spoiled(rows, header, column=1):
        rows = np.array(rows)
        rows[[2, 4], column] = value
        return save(rows, header)

    derivatives = np.column_stack([0 * K, LINEAR])
    for read in (
        lambda: load_linear_power(spoiled(LINEAR, "k P")),
        lambda: generate(spoiled(LINEAR, "k P"), "linear_power"),
        lambda: generate(spoiled(LINEAR, "z n"), "nbar"),
        lambda: NbarTable(spoiled(LINEAR, "z n")).nodes,
        lambda: Cosmology(table=spoiled(distances(0, 1), "z chi")).distances,
        lambda: read_derivatives(spoiled(derivatives, "ell k b")),
    ):
        with pytest.raises(InputError, match=r"row 3 \(line 4\)"):
            read()


DIMENSIONLESS = np.column_stack([K, K**3 * LINEAR[:, 1] / (2 * np.pi**2)])


@pytest.mark.parametrize(
    "header",
    [
        "k Delta^2(k)",
        r"k $\Delta^{2}_{lin}$",
        "k \u0394\u00b2",
        "k delta_sq",
        "k D2",
        "k k^3 P(k)/(2 pi^2)",
        "Dimensionless linear power",
    ],
)
def test_dimensionless_power_is_refused(save, header):
    with pytest.raises(InputError, match=r"P = 2 pi\^2 Delta\^2 / k\^3"):
        load_linear_power(save(DIMENSIONLESS, header, encoding="utf-8"))


def test_a_mention_of_dimensionless_power_does_no_harm(save):
    load_linear_power(save(LINEAR, "converted from Delta^2(k)\nk P"))


def test_k_over_mpc_is_called_an_inverse_length(save):
    with pytest.raises(InputError, match="gives k in 1/Mpc"):
        load_linear_power(save(LINEAR, "k/Mpc P"))


@pytest.mark.parametrize(
    "text",
    [
        "z,nbar,Remarks\n0.1,1e-4,checked twice\n0.2,3e-4,\n0.3,2e-4,fine\n",
        "0.1 1e-4 checked twice\n0.2 3e-4\n0.3 2e-4 fine\n",
        '"z" "nbar"\n"1" 0.1 1e-4\n"2" 0.2 3e-4\n"3" 0.3 2e-4\n',
    ],
)
def test_densities_beside_remarks_or_row_names(tmp_path, text):
    (tmp_path / "nz.txt").write_text(text)
    z, nbar = NbarTable(tmp_path / "nz.txt").nodes
    assert (z.tolist(), nbar.tolist()) == ([0.1, 0.2, 0.3], [1e-4, 3e-4, 2e-4])


def test_a_column_of_text_cannot_be_the_densities(tmp_path):
    (tmp_path / "nz.txt").write_text("0.1,a,1e-4\n0.2,b,3e-4\n")
    with pytest.raises(InputError, match="column 2 holds text"):
        _ = NbarTable(tmp_path / "nz.txt").nodes


def test_distances_beside_remarks(tmp_path):
    rows = [f"{z},{3000 * z * (1 - 0.2 * z)},checked\n" for z in np.linspace(0, 1, 11)]
    (tmp_path / "d.csv").write_text("".join(["z,distance,Remarks\n", *rows]))
    assert Cosmology(table=tmp_path / "d.csv").distance(np.array([0.5])) == pytest.approx(1350)


@pytest.mark.parametrize("header, scale", [("nbar z", 100), ("", 1)])
def test_swapped_columns_of_densities_are_named(save, header, scale):
    rows = np.column_stack([scale * np.array([1e-4, 3e-4, 1e-4]), [0.1, 0.2, 0.3]])
    with pytest.raises(InputError, match=r"columns = \[2, 1\]"):
        _ = NbarTable(save(rows, header), (1, 2)).nodes


def test_one_column_is_singular(save):
    with pytest.raises(InputError, match="has 1 column, and no"):
        _ = NbarTable(save(K)).nodes
