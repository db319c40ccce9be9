"""Small tables give their columns by name, and a linear spectrum is judged by its shape."""

from hashlib import sha256

import numpy as np
import pytest

import ensemble
from ensemble.catalogs.density import NbarTable
from ensemble.errors import EnsembleWarning, InputError
from ensemble.statistics.kaiser import load_linear_power
from ensemble.statistics.models import read_derivatives
from ensemble.statistics.sky_systematic import sky_spectrum
from ensemble.theory.distances import Cosmology
from ensemble.theory.eisenstein_hu import transfer
from ensemble.theory.linear_table import read_linear_power
from flows.campaign.load import load_campaign

pytestmark = pytest.mark.filterwarnings("error")
K = np.geomspace(1e-4, 5, 500)
T = transfer(K, 0.31)
P = 3e6 * K**0.965 * T**2
Z = np.linspace(0.05, 1.05, 21)
N = 4e-4 * np.exp(-((Z - 0.5) ** 2) / 0.1)
CHI = 2998 * Z / (1 + 0.28 * Z)
NEAR = np.linspace(0, 0.2, 21)  # so near that all distances start as cz / H0
TAIL = "\nspectrum = { k_max = 0.1, dk = 0.02 }\n"
GENERATED = 'data = {{ generator = "lognormal", mocks = "1" }}\ngenerator.{} = "{}"'
SURVEY = 'data.files = "d.fits"\nrandoms.files = "r.fits"\n'


@pytest.fixture
def save(tmp_path):
    def write(header, *columns):
        path = tmp_path / f"t{len(list(tmp_path.iterdir()))}.txt"
        np.savetxt(path, np.transpose(columns), header=header, encoding="utf-8")
        return path

    return write


@pytest.fixture
def settings(tmp_path):
    def of_campaign(text):
        (tmp_path / "d.fits").touch()
        (tmp_path / "c.toml").write_text(text + TAIL)
        return load_campaign(tmp_path / "c.toml").settings()

    return of_campaign


@pytest.mark.parametrize(
    "header, columns",
    [
        (
            "area is 7000square degrees\nzmid zlow zhigh n(z) Nbin Vol_bin",
            (Z, Z - 0.025, Z + 0.025, N, 1e7 * N, 1e7 * Z),
        ),
        (
            "effective area (deg^2), effective volume (Mpc/h)^3: 6851.4 1e9\n"
            "zcen,zlow,zhigh,nbar,wfkp,shell_vol,total weighted gals",
            (Z, Z - 0.025, Z + 0.025, N, 1 / (1 + 1e4 * N), 1e7 * Z, 1e7 * N),
        ),
        ("nbar z", (N, Z)),
        ("z N(z) n(z)", (Z, 1e7 * N, N)),
        ("z nbar nbar_raw", (Z, N, 2 * N)),
        ("z nbar_err nbar", (Z, N / 10, N)),
        ("Redshift   shell volume   number density [h^3/Mpc^3]", (Z, 1e7 * Z, N)),
        ("Column 1: bin\nColumn 2: redshift z\nColumn 3: $\\bar{n}(z)$", (20 * Z, Z, N)),
        *[(title, (Z, N)) for title in ("Redshift distribution", "n(z) table", "LRG NGC", "DR12 n(z)", "col0 col1")],
        ("density versus redshift", (Z, N, N / 10)),
    ],
)
def test_densities_by_name(save, header, columns):
    np.testing.assert_array_equal(NbarTable(save(header, *columns)).nodes, [Z, N])


@pytest.mark.parametrize(
    "header, columns",
    [
        ("z = [0] + np.logspace(-8, 1, 40001)\nz efunc(z) comoving_radial_distance(z) [Mpc/h]", (Z, 1 + Z, CHI)),
        ("1:z  2:proper time [Gyr]  3:lum. dist.  4:comov. dist.", (Z, 13 / (1 + Z), CHI * (1 + Z), CHI)),
        ("z D_M D(z)", (Z, CHI, 1 / (1 + Z))),
        ("z D_L D_A D_M D_C", (Z, CHI * (1 + Z), CHI / (1 + Z), CHI * 1.01, CHI)),
        ("z chi[Mpc] chi[Mpc/h]", (Z, CHI / 0.68, CHI)),
        ("r redshift", (CHI, Z)),
    ],
)
def test_distances_by_name(save, header, columns):
    assert Cosmology(table=save(header, *columns)).distance(Z) == pytest.approx(CHI)


@pytest.mark.parametrize(
    "header, columns",
    [
        ("P k", (P, K)),
        ("k/h P_nl P_lin T(k)", (K, P + 100, P, T)),
        ("k [h/Mpc], Delta^2, P(k) [(Mpc/h)^3]", (K, K**3 * P, P)),
        ("z kh pk", (0 * K, K, P)),
        *[(title, (K, P)) for title in ("Power spectrum", "Linear P(k)", "P(k) z=0.5", "CAMB output", "k Pk_nw")],
    ],
)
def test_linear_power_by_name(save, header, columns):
    np.testing.assert_array_equal(read_linear_power(save(header, *columns)), [K, P])


def test_other_tables_by_name(save):
    np.testing.assert_array_equal(sky_spectrum(save("err P_c(k) k", T, P, K)).power, P)
    slopes = read_derivatives(save("b k/h multipole", P, K, 0 * K))
    np.testing.assert_array_equal([slopes.k, slopes.slopes["b"]], [K, P])


def test_fingerprints_are_those_of_the_two_columns(save, settings):
    def digest(numbers):
        return "table " + sha256(np.array(numbers).tobytes()).hexdigest()[:16]

    for key, text, first, second, expected in [
        ("data.nbar", SURVEY + 'cosmology.omega_m = 0.3\ndata.nbar.file = "{}"', ("z", Z), ("nz", N), [Z, N]),
        ("cosmology.table", SURVEY + 'cosmology.table = "{}"', ("z", Z[::-1]), ("r", CHI[::-1]), np.c_[Z, CHI][::-1]),
        ("generator.nbar", GENERATED.replace("{}", "nbar", 1), ("z", Z), ("nz", N), np.c_[Z, N]),
        ("generator.linear_power", GENERATED.replace("{}", "linear_power", 1), ("k", K), ("P", P), np.c_[K, P]),
    ]:
        plain = save("", first[1], second[1])
        shuffled = save(f"{second[0]} other {first[0]}", second[1], 2 * second[1], first[1])
        assert [settings(text.format(path.name))[key] for path in (plain, shuffled)] == [digest(expected)] * 2


def nodes(path, columns=None):
    return NbarTable(path, columns).nodes


def distances(path):
    return Cosmology(table=path).distances


@pytest.mark.parametrize(
    "read, header, columns, message",
    [
        (load_linear_power, "k T(k)", (K, 1e7 * T), r"names k, T\(k\), but not P. T\(k\) is a transfer function"),
        (load_linear_power, "k/h CDM baryon photon total", (K, T, T, T, T), "CDM is a transfer function"),
        (load_linear_power, "1:k (h/Mpc)  2:d_g  3:d_b", (K, -T, -T), "d_g is a transfer function"),
        (load_linear_power, "k log10(P)", (K, P), "logarithm"),
        (load_linear_power, "r xi", (K, P), "r is no wavenumber"),
        (load_linear_power, "k P0 P2 P4", (K, P, P, P), "names k, P0, P2, P4, but not P"),
        (load_linear_power, "k P(z=0) P(z=1)", (K, P, P / 3), r"several columns may hold P: P\(z=0\), P\(z=1\)"),
        (load_linear_power, "", (K, P, P), "3 columns, and no header names k and P"),
        (load_linear_power, "", (K, T), "without a peak, and so is a transfer function"),
        (load_linear_power, "k P", (K, T**2), "transfer function"),
        (load_linear_power, "k P", (K, K**3 * P / 19.7), "dimensionless"),
        (load_linear_power, "", (K[K < 1], np.log10(P[K < 1])), "logarithm"),
        (load_linear_power, "", (P, K), "Swap them"),
        (distances, "z D_L", (Z, CHI * (1 + Z)), "D_L is the luminosity distance"),
        (distances, "z d_A [Mpc/h]", (Z, CHI / (1 + Z)), "d_A is the angular"),
        (distances, "a chi", (1 / (1 + Z), CHI), "a is not the redshift"),
        (nodes, "zlow zhigh nbar", (Z, Z + 0.05, N), "names zlow, zhigh, nbar, but not z"),
        (sky_spectrum, "ell C_ell", (K, P), "ell is no wavenumber"),
    ],
)
def test_other_things_are_refused(save, read, header, columns, message):
    with pytest.raises(InputError, match=message):
        read(save(header, *columns))


@pytest.mark.parametrize(
    "read, header, columns, message",
    [
        (load_linear_power, "k P_nl", (K, P), "names k, P_nl, but not P"),
        (load_linear_power, "x y", (K, P), "names x, y, but not k or P"),
        (load_linear_power, "", (K, 1e7 * T), "may be a transfer function"),
        (load_linear_power, "", (K, K * P), r"goes as k\^1.9"),
        (load_linear_power, "", (K * 0.68, P / 0.68**3), "sound horizon of 1[45].*1/Mpc"),
        (load_linear_power, "", (K, P + 300 / (1 + K)), "non-linear"),
        (distances, "", (NEAR, 2998 * NEAR * (1 + 0.77 * NEAR)), "luminosity"),
        (distances, "", (NEAR, 2998 * NEAR * (1 - 0.23 * NEAR) / (1 + NEAR)), "angular diameter"),
        (nodes, "z wfkp", (Z, 1 / (1 + 1e4 * N)), r'names z, wfkp, but not n\(z\).*\["header"\]'),
        (nodes, "z nbar_NGC nbar_SGC", (Z, N, 2 * N), "nbar_NGC, nbar_SGC. nbar_NGC is read"),
        (nodes, "z n_tot n_NGC", (Z, N, N / 2), "n_tot is read"),
        (nodes, "z rho N_gal", (Z, N, 1e7 * N), "rho is read"),
        (nodes, "z_lo n_fit n", (Z, N, 2 * N), "first columns are read"),
        (distances, "z DM_h DM", (Z, CHI, CHI / 0.68), "DM_h is read"),
        (distances, "z x D", (Z, CHI, 1 / (1 + Z)), "x is read"),
        (distances, "z D_A", (Z, CHI), "first columns are read"),
        (nodes, "z nbar_weighted nbar", (Z, N, 2 * N), "nbar_weighted is read"),
        (nodes, "z fibre weight nbar", (Z, 1 + N, N), "but it has 3 columns"),
        (nodes, "z N", (Z, 1e7 * N), "counts galaxies"),
        (lambda path: nodes(path, (1, 3)), "z nbar wfkp", (Z, N, 1 - N), "calls it wfkp, and has nbar too"),
        (sky_spectrum, "k sigma", (K, P), "names k, sigma"),
    ],
)
def test_doubtful_tables_warn(save, read, header, columns, message):
    with pytest.warns(EnsembleWarning, match=message):
        read(save(header, *columns))


def test_words_between_commas_are_no_title(tmp_path):
    np.savetxt(tmp_path / "t.csv", np.c_[Z, N], header="Shell,Fraction", delimiter=",", comments="")
    with pytest.warns(EnsembleWarning, match="names Shell, Fraction"):
        nodes(tmp_path / "t.csv")


def test_a_name_that_is_given_is_never_doubted(save):
    np.testing.assert_array_equal(nodes(save("z nbar mine", Z, 2 * N, N), ("z", "mine")), [Z, N])


@pytest.mark.parametrize("seed", range(20))
def test_sound_spectra_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    k = np.geomspace(10 ** rng.uniform(-5, -2.7), 10 ** rng.uniform(0.4, 2), rng.integers(40, 1000))
    power = 10 ** rng.uniform(2, 7) * k ** rng.uniform(0.8, 1.2) * transfer(k, rng.uniform(0.17, 0.55)) ** 2
    assert len(load_linear_power((k, power)).k) == len(k)


def test_arrays_and_the_generator_are_judged_too(save, settings):
    with pytest.raises(InputError, match="transfer function"):
        load_linear_power((K, T))
    with pytest.raises(InputError, match=r"generator.linear_power: .*transfer function"):
        settings(GENERATED.format("linear_power", save("", K, T).name))
    with pytest.warns(EnsembleWarning, match=r"sigma8 = 1.*\(Mpc/h\)\^3"):
        settings(GENERATED.format("linear_power", save("", K, P / 0.65**3).name))


def test_an_import_shows_names_that_are_no_spectrums(tmp_path):
    np.savetxt(tmp_path / "pk_1.txt", np.c_[Z, N], header="z nz")
    with pytest.warns(EnsembleWarning, match="names the columns z, nz, but they were read as k, P0"):
        ensemble.import_spectra(str(tmp_path / "pk_{mock}.txt"), tmp_path / "s.zarr")


def test_counts_with_thousands_marks_are_passed_over(tmp_path):
    rows = [f'{z},"{1000 + row:,}",{n}' for row, (z, n) in enumerate(zip(Z, N, strict=True))]
    (tmp_path / "nz.csv").write_text("\n".join(["z,Ngal,nbar", *rows, ""]))
    np.testing.assert_array_equal(nodes(tmp_path / "nz.csv")[1], N)
