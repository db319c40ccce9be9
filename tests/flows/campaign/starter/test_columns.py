"""Which columns are the coordinates and the weights, and whether positions make a box."""

import numpy as np
import pytest

from ensemble.errors import InputError
from flows.campaign.load import load_campaign
from flows.campaign.starter import init
from tests.support.layouts import RNG, cartesian, cube, only_sample, patch, save, started, write

C = 299792.458
SDSS = ["WEIGHT_SYSTOT", "WEIGHT_CP", "WEIGHT_NOZ"]
BOSS = "WEIGHT_SYSTOT * (WEIGHT_NOZ + WEIGHT_CP - 1)"
EBOSS = "WEIGHT_SYSTOT * WEIGHT_NOZ * WEIGHT_CP"


def survey(columns_of, ending="fits"):
    """Write data and randoms whose columns a function makes from a patch."""
    save(f"g.{ending}", columns_of(patch()))
    save(f"ran.{ending}", columns_of(patch(3000)))
    return f"g.{ending}"


def angles(sky):
    return {"ra": sky["RA"], "dec": sky["DEC"]}


def asked(path):
    """The questions of an `init`, whose file must not load before they are answered."""
    result = init(path)
    with pytest.raises(InputError):
        load_campaign(result.path)
    return result.needed


@pytest.mark.parametrize("scale", [2500, 2.5])
@pytest.mark.parametrize("name", ["redshift", "z_obs", "z_cosmo"])
def test_a_cartesian_z_is_no_redshift(name, scale):
    path = survey(lambda sky: angles(sky) | cartesian(sky, scale) | {name: sky["Z"]})
    assert only_sample(path).data.sky == ("ra", "dec", name)


def test_angles_without_a_redshift_give_way_to_positions():
    path = survey(lambda sky: angles(sky) | cartesian(sky))
    assert only_sample(path).data.position == ("x", "y", "z")


def test_a_redshift_beside_an_x_and_a_y():
    path = survey(lambda sky: sky | {"X": cartesian(sky)["x"], "Y": cartesian(sky)["y"]})
    assert only_sample(path).data.sky == ("RA", "DEC", "Z")


@pytest.mark.parametrize("name, ending", [("cz", "fits"), ("Z", "fits"), ("CZ", "txt")])
def test_cz_is_a_redshift(name, ending):
    sample = only_sample(survey(lambda sky: angles(sky) | {name: C * sky["Z"] / 5}, ending))
    assert sample.data.sky[2] == sample.randoms.sky[2] == f"{name} / {C}"


@pytest.mark.parametrize(
    "columns_of",
    [
        lambda sky: angles(sky) | {"distance": 2500 * sky["Z"]},
        lambda sky: {"z": sky["Z"]} | angles(sky),
        lambda sky: {"ra": np.radians(sky["RA"]), "dec": np.radians(sky["DEC"]), "z": sky["Z"]},
    ],
)
def test_headerless_columns_that_are_unclear_are_a_question(columns_of):
    assert "data.sky" in asked(survey(columns_of, "txt"))


def test_text_without_a_header():
    write("m/a1.txt", "m/a2.txt", columns=["w"])
    write("randoms.txt")
    campaign, choices = started("m")
    (sample,) = campaign.samples
    assert (sample.data.columns, sample.randoms.columns) == (("RA", "DEC", "Z", "col4"), ("RA", "DEC", "Z"))
    assert "col4" in choices["data.weight"]


@pytest.mark.parametrize(
    "columns_of",
    [
        lambda sky: sky | {"RA": sky["RA"] + 360 - 170},
        lambda sky: sky | {"Z": sky["Z"] * C},
        lambda sky: {"id": np.arange(3000.0)} | sky,
    ],
)
def test_headerless_randoms_are_on_the_sky_as_their_data_are(columns_of):
    write("g.txt")
    save("ran.txt", columns_of(patch(3000)))
    result = init("g.txt")
    assert '"RA", "DEC"' in result.choices["randoms.columns"]
    assert "position" not in result.path.read_text()


def test_headerless_randoms_of_another_kind_are_a_question():
    write("g.txt")
    save("ran.txt", cartesian(patch(3000)))
    assert "no header" in asked("g.txt")["randoms.sky"]


def test_randoms_with_a_header_do_not_inherit_columns():
    write("g.txt", columns=["w"])
    sky = patch(3000)
    save("ran.txt", {"Z": sky["Z"]} | angles(sky), header="Z RA DEC")
    assert only_sample("g.txt").randoms.columns is None


@pytest.mark.parametrize("side, low", [(250, 0), (2000, -1000), (1380, 0), (60, 0)])
@pytest.mark.parametrize("name", ["box.fits", "box.txt"])
def test_a_box(name, side, low):
    table = cube(side, low, 20_000)
    order = np.argsort(table["z"])
    save(name, {axis: values[order] for axis, values in table.items()})
    campaign, _ = started(name)
    assert (campaign.samples[0].mesh.box[0], campaign.spectrum.los) == (side, "z")


@pytest.mark.parametrize("given, moved, los", [("XYZ", "XYZ", "z"), ("X", "X", "x"), ("XYZ", "Y", "y")])
def test_one_axis_is_in_redshift_space(given, moved, los):
    table = cube(names="XYZ")
    save("b.fits", table | {f"{axis}_RSD": (table[axis] + 3 * (axis in moved)) % 400 for axis in given})
    campaign, _ = started("b.fits")
    assert campaign.spectrum.los == los
    assert campaign.samples[0].data.position == tuple(f"{a}_RSD" if a == los.upper() else a for a in "XYZ")


def test_one_component_of_a_vector_is_in_redshift_space():
    position = np.column_stack(list(cube().values()))
    save("b.fits", {"pos": position, "pos_rsd": (position + 3) % 400})
    assert only_sample("b.fits").data.position == ("pos[0]", "pos[1]", "pos_rsd[2]")


def test_three_shifted_axes_and_no_others_are_a_question():
    save("b.fits", cube(names=["X_RSD", "Y_RSD", "Z_RSD"]))
    assert "data.position" in asked("b.fits")


def test_a_survey_is_shifted_along_all_axes():
    path = survey(lambda sky: cartesian(sky, 2490) | {f"{a}_rsd": v for a, v in cartesian(sky).items()})
    assert only_sample(path).data.position == ("x_rsd", "y_rsd", "z_rsd")


def test_unwrapped_shifts_show_the_line_of_sight():
    table = cube(count=20_000)
    save("b.fits", table | {"x": table["x"] + RNG.normal(0, 5, 20_000)})
    campaign, _ = started("b.fits")
    assert (campaign.samples[0].mesh.box[0], campaign.spectrum.los) == (400, "x")


@pytest.mark.parametrize("low, inner", [(0, 0), (0, 800), (-1000, 0), (-1000, 800)])
@pytest.mark.parametrize("count", [8000, 100_000])
def test_octants_and_shells_are_not_periodic(low, inner, count):
    position = RNG.uniform(low, 1000, (count, 3))
    distance = np.linalg.norm(position, axis=1)
    save("b.fits", {"pos": position[(inner < distance) & (distance < 1000)]})
    assert "not periodic" in asked("b.fits")["randoms.files"]


def test_a_cube_that_is_hollow_around_the_observer_is_not_periodic():
    position = np.column_stack(list(cube(low=-200).values()))
    save("b.fits", {"pos": position[np.linalg.norm(position, axis=1) > 100]})
    assert "not periodic" in asked("b.fits")["randoms.files"]


def test_a_cube_away_from_the_origin_is_a_question():
    save("b.fits", cube(low=1000))
    assert "away from the origin" in asked("b.fits")["mesh.box"]


def test_a_slab_is_a_question():
    table = cube()
    save("b.fits", table | {"x": table["x"] / 4})
    assert "no cube" in asked("b.fits")["mesh.box"]


def test_a_cube_with_randoms_is_a_question():
    save("b.fits", cube())
    save("ran.fits", cube())
    assert list(asked("b.fits")) == ["spectrum.los"]


def test_declared_units_are_converted():
    save("b.fits", cube(400_000), units=["kpc/h"] * 3)
    sample = only_sample("b.fits")
    assert (sample.data.position[0], sample.mesh.box[0]) == ("x / 1000", 400)


def test_angles_are_converted_for_each_catalog():
    sky = patch()
    save("g.fits", sky | {"RA": sky["RA"] / 15, "DEC": np.radians(sky["DEC"])}, units=["hourangle", "rad", ""])
    write("ran.fits")
    sample = only_sample("g.fits")
    assert (sample.data.sky, sample.randoms.sky) == (("RA * 15", "degrees(DEC)", "Z"), ("RA", "DEC", "Z"))


@pytest.mark.parametrize("side, unit, words", [(600, "Mpc", "x * h"), (1e6, "", "x / 1000"), (1, "", "Multiply")])
def test_units_that_only_the_user_knows_are_a_question(side, unit, words):
    save("b.fits", cube(side), units=[unit] * 3)
    needed = asked("b.fits")
    assert words in needed["data.position"] and "mesh.box" in needed


@pytest.mark.parametrize(
    "name, of_data, of_randoms, expected",
    [
        ("g", SDSS, [], (BOSS, "1")),
        ("g", SDSS, SDSS, (EBOSS, EBOSS)),
        ("cmass", SDSS, SDSS, (BOSS, BOSS)),
        ("eBOSS_LRG", SDSS, ["WEIGHT_SYSTOT"], (EBOSS, "WEIGHT_SYSTOT")),
        ("g", [*SDSS, "WEIGHT_ALL_NOFKP"], ["WEIGHT_ALL_NOFKP"], ("WEIGHT_ALL_NOFKP",) * 2),
        ("g", ["WEIGHT", "WEIGHT_COMP", "WEIGHT_SYS", "WEIGHT_ZFAIL"], ["WEIGHT"], ("WEIGHT", "WEIGHT")),
        ("g", ["WEIGHT_COMP", "WEIGHT_SYS", "WEIGHT_ZFAIL"], [], ("WEIGHT_COMP * WEIGHT_SYS * WEIGHT_ZFAIL", "1")),
        ("g", ["VETO", "FIBER_COLLISION"], ["VETO"], ("VETO * FIBER_COLLISION", "VETO")),
        ("g", ["WEIGHT_CP", "WEIGHT_NOZ"], [], ("1", "1")),
    ],
)
def test_known_weights(name, of_data, of_randoms, expected):
    save(f"{name}.fits", patch() | dict.fromkeys(of_data, 1.0))
    save("ran.fits", patch(3000) | dict.fromkeys(of_randoms, 1.0))
    sample = only_sample(f"{name}.fits")
    assert (sample.data.weight, sample.randoms.weight) == expected


def test_a_weight_column_that_is_not_the_usual_product_is_a_question():
    save("g.fits", patch() | dict.fromkeys(SDSS, 1.0) | {"WEIGHT": RNG.uniform(1, 2, 1000)})
    write("ran.fits")
    assert BOSS in asked("g.fits")["data.weight"]


def test_randoms_without_fkp_weights_get_those_of_the_data():
    nbar = RNG.uniform(1e-4, 3e-4, 1000)
    save("g.fits", patch() | {"NX": nbar, "WEIGHT_FKP": 1 / (1 + 7000 * nbar)})
    save("ran.fits", patch(3000) | {"NX": 2e-4})
    assert only_sample("g.fits").randoms.fkp == "1 / (1 + 7000 * NX)"
