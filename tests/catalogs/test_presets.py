"""Each preset on a small file in its suite's layout."""

import tomllib

import fitsio
import h5py
import numpy as np
import pytest
from scipy.integrate import quad

from ensemble.catalogs.presets.preset import load_preset, preset_names
from ensemble.errors import InputError
from flows.campaign.load import load_campaign

RNG = np.random.default_rng(0)
RA, DEC, Z = RNG.uniform([[100], [-5], [0.3]], [[250], [60], [0.8]], (3, 40))
NZ, A, B, C = RNG.uniform([[1e-4], [0.5], [1], [1]], 2 * np.array([[1e-4], [0.5], [1], [1]]), (4, 40))
VETO, ONE, ALL = np.arange(40) % 4 > 0, np.ones(40), np.ones(40, bool)


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(preset, text="", survey=True):
        start = f'data.preset = "{preset}"\ndata.files = "data"\nspectrum.k_max = 0.1\nspectrum.dk = 0.02\n'
        (tmp_path / "campaign.toml").write_text(start + 'randoms.files = "randoms"\n' * survey + text)
        return load_campaign(tmp_path)

    return load


def text(name, *columns):
    np.savetxt(name, np.column_stack([RA, DEC, Z, *columns]))


def fits(name, **columns):
    fitsio.write(name, {"RA": RA, "DEC": DEC, "Z": Z, **columns}, extname="LSS")


def check(source, weight, fkp, nbar=None, keep=ALL, omega_m=0.31):
    (piece,) = source.pieces(0)
    distance = [2997.92458 * quad(lambda z: (omega_m * (1 + z) ** 3 + 1 - omega_m) ** -0.5, 0, z)[0] for z in Z]
    used, keep = np.broadcast_to(piece.weight, len(piece.position)) > 0, keep & (weight > 0)
    np.testing.assert_allclose(piece.position[used, 2], (distance * np.sin(np.radians(DEC)))[keep], rtol=1e-6)
    assert (piece.nbar is None) == (nbar is None)
    for found, expected in (piece.weight, weight), (piece.fkp, fkp), (piece.nbar, nbar):
        if expected is not None:
            np.testing.assert_allclose(np.broadcast_to(found, len(used))[used], expected[keep], rtol=1e-6)


def test_patchy(load):
    text("data", 1e11 * A, NZ, C, VETO, B)
    text("randoms", NZ, C, VETO, A)
    (sample,) = load("patchy", 'data.select = "0.5 < Z < 0.75"').samples
    check(sample.data, VETO * B, 1 / (1 + 1e4 * NZ), NZ, (Z > 0.5) & (Z < 0.75))
    check(sample.randoms, VETO * A, 1 / (1 + 1e4 * NZ), NZ, (Z > 0.5) & (Z < 0.75))


@pytest.mark.parametrize("extra, answer", [([], "1"), ([C], "WEIGHT")])
def test_nseries(load, extra, answer):
    text("data", A, B)
    text("randoms", A, *extra)
    (sample,) = load("nseries", f'randoms.weight = "{answer}"').samples
    check(sample.data, B, A, keep=(Z > 0.43) & (Z < 0.7))
    check(sample.randoms, C if extra else ONE, A, keep=(Z > 0.43) & (Z < 0.7))


def test_qpm(load):
    text("data", 1 / (1 + 2e4 * NZ), B)
    text("randoms", 1 / (1 + 2e4 * NZ))
    (sample,) = load("qpm", 'data.fkp = "W4"\ndata.weight = "W5"\nrandoms.weight = 1\ndata.nbar.p0 = 2e4').samples
    check(sample.data, B, 1 / (1 + 2e4 * NZ), NZ, omega_m=0.29)
    check(sample.randoms, ONE, 1 / (1 + 2e4 * NZ), NZ, omega_m=0.29)


def test_boss(load):
    fits("data", NZ=NZ, WEIGHT_FKP=A / 3, WEIGHT_SYSTOT=A, WEIGHT_NOZ=B, WEIGHT_CP=C)
    fits("randoms", NZ=NZ, WEIGHT_FKP=A / 3)
    (sample,) = load("boss-dr12").samples
    check(sample.data, A * (B + C - 1), A / 3, NZ)
    check(sample.randoms, ONE, A / 3, NZ)
    check(load("BOSS_DR12", 'data.weight = "WEIGHT_CP"').samples[0].randoms, ONE, A / 3, NZ)


@pytest.mark.parametrize("preset", ["eboss-ezmock", "eboss-ezmock-complete"])
def test_eboss(load, preset):
    weights = {} if "complete" in preset else {"WEIGHT_SYSTOT": A, "WEIGHT_NOZ": B, "WEIGHT_CP": C}
    for name in "data", "randoms":
        fits(name, NZ=NZ, **weights)
    (sample,) = load(preset, 'data.fkp = "1 / (1 + 6000 * NZ)"\ncosmology.omega_m = 0.3').samples
    for source in sample.data, sample.randoms:
        check(source, A * B * C if weights else ONE, 1 / (1 + 6000 * NZ), NZ, omega_m=0.3)


def test_desi(load):
    fits("data", WEIGHT=A, WEIGHT_FKP=B / 3, NX=NZ, WEIGHT_COMP=C)
    fits("randoms", WEIGHT=C, WEIGHT_FKP=B / 3)
    (sample,) = load("desi-dr1").samples
    omega_m = (0.02237 + 0.12 + 0.0006442) / 0.6736**2
    check(sample.data, A, B / 3, omega_m=omega_m)
    check(sample.randoms, C, B / 3, omega_m=omega_m)


@pytest.mark.parametrize("addition, axis", [("", 2), ('spectrum.los = "x"', 0)])
def test_molino(load, addition, axis):
    position, offset = RNG.uniform(10, 990, (40, 3)), RNG.uniform(-9, 9, (40, 3))
    with h5py.File("data", "w") as file:
        file.update({"pos": position, "vel": 100 * offset, "vel_offset": offset, "halo_pos": position[:7]})
    (sample,) = load("molino", addition, survey=False).samples
    (piece,) = sample.data.pieces(0)
    np.testing.assert_allclose(piece.position, position + offset * np.eye(3)[axis])
    assert sample.mesh.box == (1000, 1000, 1000)


def test_abacus_hod(load):
    names, rows = ["x", "y", "z", "vx", "vy", "vz", "mass", "id"], RNG.uniform(-1000, 1000, (40, 8))
    types = "".join(f"# - {{name: {name}, datatype: float64}}\n" for name in names)
    header = f"# %ECSV 1.0\n# ---\n# datatype:\n{types}# meta: {{Gal_type: LRG, Ncent: 30}}\n# schema: astropy-2.0\n"
    np.savetxt("data", rows, header=header + " ".join(names), comments="")
    (piece,) = load("abacus-hod", "mesh.box = 2000", survey=False).samples[0].data.pieces(0)
    np.testing.assert_allclose(piece.position, rows[:, :3])
    for addition in 'spectrum.los = "x"', 'data.displacement = "vz"':
        with pytest.raises(InputError, match="already shifted"):
            load("abacus-hod", f"mesh.box = 2000\n{addition}", survey=False)


@pytest.mark.parametrize("name", [name for name in preset_names() if load_preset(name).ask])
def test_a_preset_asks_for_what_it_does_not_know(load, name):
    with pytest.raises(InputError) as error:
        load(name)
    assert all(key in str(error.value) for key in load_preset(name).ask)


def test_the_expansion_stands_for_the_preset(load, tmp_path):
    text("data", A, NZ, C, VETO, B)
    campaign = load("patchy", 'data.fkp = "1"\nsamples.a = {}\nsamples."b c" = {}\n')
    assert "fkp" not in tomllib.loads(campaign.expansion())["samples"]["a"]["data"]
    plain = campaign.text.replace('data.preset = "patchy"', "").partition("samples.a")[0]
    (tmp_path / "plain.toml").write_text(plain + campaign.expansion())
    assert load_campaign(tmp_path / "plain.toml").settings() == campaign.settings()
