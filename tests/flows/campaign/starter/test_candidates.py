"""The one rule: a key with two candidates is NEEDED with both shown, and a key with one is taken."""

import re
import tomllib
from pathlib import Path

import fitsio
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from ensemble.catalogs.expressions import parse
from ensemble.errors import InputError
from flows.campaign.load import load_campaign
from flows.campaign.starter import init
from flows.cli import main
from tests.support.layouts import RNG, cartesian, cube, files_of, only_sample, patch, save, started, write

C = 299792.458
XYZ = np.column_stack(list(cube().values()))
NEAR = (XYZ + RNG.normal(0, 5, XYZ.shape)) % 400
VELOCITY = RNG.normal(0, 300, XYZ.shape)
SKY = patch()
DZ = RNG.normal(0, 0.002, 1000)
W1, W2 = RNG.uniform(0.8, 1.2, (2, 1000))


def along(pattern, values=XYZ):
    return {pattern.format(axis): column for axis, column in zip("xyz", values.T, strict=True)}


def shown(path, key, *more):
    """The values shown for the first of the keys that are asked for. The file shows them too, and does not load."""
    result = init(path)
    assert (list(result.needed), result.problem) == ([key, *more], None)
    lines = result.needed[key].splitlines()[1:]
    assert all(f"#   {line}\n" in result.path.read_text() for line in lines)
    with pytest.raises(InputError, match=key.rpartition(".")[2]):
        load_campaign(result.path)
    return [None if line.startswith("no ") else tomllib.loads(line).popitem()[1] for line in lines]


def answered(line):
    """The one sample, once a line stands in place of the empty key."""
    path = Path("campaign.toml")
    path.write_text(re.sub(r"(?m)^\w+ = \[\]$", lambda _: line, path.read_text()))
    (sample,) = load_campaign(path).samples
    return sample


def positions(source, mock=0):
    return np.concatenate([piece.position.copy() for piece in source.pieces(mock)])


def survey(columns, ending="fits"):
    save(f"g.{ending}", columns)
    save(f"ran.{ending}", patch(3000))
    return f"g.{ending}"


PLAIN = ["x", "y", "z"]


@pytest.mark.parametrize(
    "table, expected",
    [
        (along("{}") | along("{}_init", XYZ[::-1]), [PLAIN, ["x_init", "y_init", "z_init"]]),
        (along("{}0", XYZ[::-1]) | along("{}1"), [["x0", "y0", "z0"], ["x1", "y1", "z1"]]),
        (along("{}") | along("halo_{}", NEAR), [PLAIN, ["halo_x", "halo_y", "halo_z"]]),
        (along("{}") | {"pos": NEAR}, [PLAIN, "pos"]),
        (along("{}") | {"z_los": NEAR[:, 2]}, [PLAIN, ["x", "y", "z_los"]]),
        (along("{}") | {"z_rsd": NEAR[:, 2], "z_s": NEAR[::-1, 2]}, [["x", "y", "z_rsd"], ["x", "y", "z_s"]]),
        ({"x_com": XYZ, "x_L2com": NEAR}, ["x_com", "x_L2com"]),
        ({"pos": XYZ, "q": XYZ[::-1]}, ["pos", "q"]),
        ({"GroupPos": XYZ, "GroupCM": NEAR}, ["GroupPos", "GroupCM"]),
        ({"Position": XYZ, "InitialPosition": NEAR}, ["Position", "InitialPosition"]),
    ],
)
def test_two_sets_of_positions(table, expected):
    save("b.fits", table)
    assert shown("b.fits", "data.position") == expected


def test_the_second_of_two_unnamed_positions_can_be_had():
    save("b.txt", {"id": np.arange(4000), "mass": 2e13} | along("{}0", XYZ[::-1]) | along("{}"))
    assert shown("b.txt", "data.position") == [PLAIN, ["col6", "col7", "col8"]]
    sample = answered('position = ["col6", "col7", "col8"]')
    assert positions(sample.data) == pytest.approx(XYZ, abs=1e-3)


@pytest.mark.parametrize(
    "table, position",
    [
        (along("{}") | {"pos": XYZ.astype("f4")}, ("x", "y", "z")),
        (along("{}") | along("J{}", 1e10 * VELOCITY) | {"Vmax": 200 + XYZ[:, 0], "Xoff": XYZ[:, 1]}, ("x", "y", "z")),
        (along("{}") | along("v{}", VELOCITY) | {"z_rsd": NEAR[:, 2]}, ("x", "y", "z_rsd")),
        (along("{}") | along("v{}", VELOCITY) | {"z_real": NEAR[:, 2]}, ("x", "y", "z")),
        (along("{}") | along("v{}", 0 * VELOCITY) | {"redshift": 0.5, "z_obs": 0.5}, ("x", "y", "z")),
        ({"pos": XYZ, "z_rsd": NEAR[:, 2]}, ("pos[0]", "pos[1]", "z_rsd")),
        (
            {"Position": XYZ, "RSDPosition": NEAR, "Velocity": VELOCITY},
            ("Position[0]", "Position[1]", "RSDPosition[2]"),
        ),
    ],
)
def test_positions_without_a_doubt(table, position):
    save("b.fits", table)
    assert only_sample("b.fits").data.position == position


@pytest.mark.parametrize(
    "ending, more, key, expected",
    [
        ("fits", along("v{}", VELOCITY), "velocity", [["vx", "vy", "vz"]]),
        ("fits", dict(zip(["v1", "v2", "v3"], VELOCITY.T, strict=True)), "velocity", [["v1", "v2", "v3"]]),
        ("fits", {"v_los": VELOCITY[:, 0]}, "velocity", ["v_los"]),
        ("fits", {"v_com": VELOCITY, "v_L2com": VELOCITY[::-1]}, "velocity", ["v_com", "v_L2com"]),
        ("fits", {"vel": VELOCITY, "vel_offset": VELOCITY / 100}, "velocity", ["vel", "vel_offset"]),
        ("fits", {"dz_rsd": VELOCITY[:, 0] / 100}, "displacement", ["dz_rsd"]),
        ("fits", {"z_rsd": VELOCITY[:, 0] / 100}, "displacement", ["z_rsd"]),
        ("txt", along("v{}", VELOCITY), "velocity", [["col4", "col5", "col6"]]),
    ],
)
def test_a_box_beside_what_could_shift_it(ending, more, key, expected):
    save(f"b.{ending}", along("{}") | more)
    assert shown(f"b.{ending}", f"data.{key}") == [*expected, ""]
    assert positions(answered(f'{key} = ""').data) == pytest.approx(XYZ, abs=1e-3)


@pytest.mark.parametrize(
    "ending, more, expected",
    [
        ("fits", {"REDSHIFT": SKY["Z"] + DZ}, ["Z", "REDSHIFT"]),
        ("fits", {"Z_PHOT": SKY["Z"] + 5 * DZ}, ["Z", "Z_PHOT"]),
        ("fits", {"Z_OBS": SKY["Z"] + DZ, "Z_RSD": SKY["Z"] - DZ}, ["Z_OBS", "Z_RSD"]),
        ("fits", {"CZ_CMB": C * (SKY["Z"] + DZ)}, ["Z", f"CZ_CMB / {C}"]),
        ("fits", {"DZ_RSD": DZ}, ["Z", "Z + DZ_RSD"]),
        ("fits", {"VPEC": C * DZ}, ["Z", f"Z + (1 + Z) * VPEC / {C}"]),
        ("txt", {"observed": SKY["Z"] + DZ}, ["Z", "col4"]),
        ("txt", {"shift": DZ}, ["Z", "Z + col4"]),
    ],
)
def test_two_redshifts(ending, more, expected):
    assert [sky[2] for sky in shown(survey(SKY | more, ending), "data.sky")] == expected
    assert answered(f'sky = ["RA", "DEC", "{expected[1]}"]').randoms.sky == ("RA", "DEC", "Z")


def test_velocities_are_projected_on_the_line_of_sight():
    table = SKY | along("v{}", VELOCITY[:1000])
    _, moved = shown(survey(table), "data.sky")
    direction = np.column_stack(list(cartesian(SKY | {"Z": 1}, 1).values()))
    radial = (VELOCITY[:1000] * direction).sum(axis=1)
    redshift = parse(moved[2]).evaluate(lambda column: table[column.name])
    assert redshift == pytest.approx((1 + SKY["Z"]) * (1 + radial / C) - 1, abs=1e-12)


def test_two_pairs_of_angles():
    table = SKY | {"RA_REC": SKY["RA"] + 100 * DZ, "DEC_REC": SKY["DEC"] + 100 * DZ}
    assert shown(survey(table), "data.sky") == [["RA", "DEC", "Z"], ["RA_REC", "DEC_REC", "Z"]]


@pytest.mark.parametrize(
    "more, redshift",
    [
        ({"TRUEZ": SKY["Z"] + DZ, "VPEC": C * DZ}, "Z"),
        ({"Z_COSMO": SKY["Z"] + DZ, "DZ_RSD": -DZ}, "Z"),
        ({"Z": SKY["Z"] + DZ, "Z_RSD": SKY["Z"], "DZ_RSD": -DZ}, "Z_RSD"),
        ({"REDSHIFT": SKY["Z"].astype("f4"), "CZ": C * SKY["Z"]}, "Z"),
        ({"ZERR": abs(DZ), "DZ": abs(DZ), "ZWARN": 0, "TARGET_RA": SKY["RA"], "TARGET_DEC": SKY["DEC"]}, "Z"),
    ],
)
def test_redshifts_without_a_doubt(more, redshift):
    assert only_sample(survey(SKY | more)).data.sky == ("RA", "DEC", redshift)


@pytest.mark.parametrize(
    "more, key, expected",
    [
        ({"WEIGHT": W1, "WEIGHT_TOT": W2}, "weight", ["WEIGHT", "WEIGHT_TOT"]),
        ({"WEIGHT": W1, "W": W2}, "weight", ["WEIGHT", "W"]),
        ({"WEIGHT": W1, "WEIGHT_NEW": W2}, "weight", ["WEIGHT", "WEIGHT_NEW", "WEIGHT * WEIGHT_NEW"]),
        ({"w1": W1, "w2": W2}, "weight", ["w1", "w2", "w1 * w2", "1"]),
        ({"WEIGHT_SYS": W1}, "weight", ["WEIGHT_SYS", "1"]),
        ({"WEIGHT_FKP": W1, "WEIGHT_FKP_CMASS": W2}, "fkp", ["WEIGHT_FKP", "WEIGHT_FKP_CMASS"]),
        ({"NZ": W1 / 1e4, "NX": W2 / 1e4}, "nbar", ["NZ", "NX"]),
    ],
)
def test_two_weights(more, key, expected):
    save("g.fits", SKY | more)
    save("ran.fits", patch() | more)
    assert shown("g.fits", f"data.{key}") == expected
    assert getattr(answered(f'{key} = "{expected[1]}"').randoms, key) == expected[1]


@pytest.mark.parametrize("more", [{"W": 2 * W1}, {"WEIGHT_SYS": W2}, {"WEIGHT_NEW": 1.0}, {"WEIGHT_FKP": W2}])
def test_a_weight_without_a_doubt(more):
    assert only_sample(survey(SKY | {"WEIGHT": W1} | more)).data.weight == "WEIGHT"


def test_two_fits_tables():
    for name, table in ("META", {"side": np.ones(1)}), ("HALOS", along("{}", NEAR)), ("GALAXIES", along("{}")):
        fitsio.write("b.fits", table, extname=name)
    assert shown("b.fits", "data.hdu") == [2, 3]
    assert positions(answered("hdu = 3").data) == pytest.approx(XYZ, abs=1e-3)


def test_the_one_table_with_coordinates_is_taken_and_not_for_the_randoms():
    for table in {"area": np.ones(1)}, SKY:
        fitsio.write("g.fits", table)
    write("ran.fits")
    sample = only_sample("g.fits")
    assert (len(positions(sample.data)), len(positions(sample.randoms))) == (1000, 2000)


@pytest.mark.parametrize("table", [{"pos": XYZ}, along("{}")])
def test_two_hdf5_groups(table):
    with h5py.File("b.h5", "w") as file:
        file.create_group("galaxies").update(table)
        file.create_group("halos").update({name: values[:3000] for name, values in table.items()})
    assert shown("b.h5", "data.group") == ["galaxies", "halos"]
    assert len(positions(answered('group = "halos"').data)) == 3000


def test_groups_that_share_only_other_columns_are_no_doubt():
    with h5py.File("b.h5", "w") as file:
        file.update({"galaxies/pos": XYZ, "galaxies/index": np.arange(4000), "trees/index": np.arange(9)})
    assert only_sample("b.h5").data.position == "pos"


@pytest.mark.parametrize("word", ["recsym", "IFFTreciso"])
def test_reconstructed_data_take_shifted_and_plain_randoms(word):
    for kind in "", ".recsym", ".IFFTreciso":
        for mock in 1, 2:
            write(*(f"mock{mock}/LRG{name}_clustering{kind}.{end}.fits" for name, end in (("", "dat"), ("_0", "ran"))))
    sample = only_sample(f"mock{{mock}}/LRG_clustering.{word}.dat.fits")
    assert files_of(sample.randoms, 2) == ["mock2/LRG_0_clustering.ran.fits"]
    assert files_of(sample.shifted, 2) == [f"mock2/LRG_0_clustering.{word}.ran.fits"]
    (plain,) = started("mock1/LRG_clustering.dat.fits", out="plain.toml")[0].samples
    assert (files_of(plain.randoms, 2), plain.shifted) == (["mock2/LRG_0_clustering.ran.fits"], None)


@pytest.mark.parametrize(
    "files, key, expected",
    [
        (["g", "ran", "ran_shifted"], "shifted.files", ["ran_shifted.fits", None]),
        (["g_rec", "ran", "ran_reciso", "ran_recsym"], "shifted.files", ["ran_reciso.fits", "ran_recsym.fits"]),
        (["g_recsym", "ran"], "shifted.files", ["ran.fits", None]),
        (["g_recsym", "ran", "ran_reciso"], "shifted.files", ["ran.fits", None]),
        (["recon/g", "recon/ran"], "shifted.files", ["recon/ran.fits", None]),
        (["g_postrecon", "ran_postrecon"], "randoms.files", []),
    ],
)
def test_plain_or_shifted_randoms(files, key, expected):
    write(*(f"{name}.fits" for name in files))
    assert shown(f"{files[0]}.fits", key) == expected


@pytest.mark.parametrize(
    "randoms, expected",
    [
        (["ran_a", "ran_b"], ["ran_a.fits", "ran_b.fits"]),
        (["ran", "ran_v2"], ["ran.fits", "ran_v2.fits"]),
        (["ran", "ran_post_1", "ran_post_2"], ["ran_post_{mock}.fits", "ran.fits"]),
    ],
)
def test_two_randoms_that_fit(randoms, expected):
    write("post_1.fits", "post_2.fits", *(f"{name}.fits" for name in randoms))
    assert shown(".", "randoms.files") == expected


def test_a_reconstructed_box_has_only_shifted_randoms():
    save("b_recsym.fits", cube())
    save("ran_recsym.fits", cube())
    sample = only_sample("b_recsym.fits")
    assert (sample.randoms, files_of(sample.shifted)) == (None, ["ran_recsym.fits"])


@pytest.mark.parametrize(
    "name, path, expected",
    [
        ("halo_info_{:03d}.fits", ".", ["halo_info_[0-9]*.fits", "halo_info_{mock:03d}.fits"]),
        ("mock{}/g.fits", "mock0/g.fits", ["mock[0-9]*/g.fits", "mock{mock}/g.fits"]),
        ("ph000/h_{}.fits", "ph000/h_1.fits", ["ph000/h_[0-9]*.fits", "ph000/h_{mock}.fits"]),
    ],
)
def test_slabs_are_no_mocks(name, path, expected):
    for slab in range(4):
        save(name.format(slab), along("{}", XYZ[XYZ[:, 0] // 100 == slab]))
    assert shown(path, "data.files") == expected
    sample = answered(f'files = "{expected[0]}"')
    assert (len(positions(sample.data)), sample.mesh.box[0]) == (4000, 400)


@pytest.mark.parametrize("path", [".", "LRG_ph001.sub0.fits"])
def test_each_phase_in_sub_volumes(path):
    for phase in range(2):
        for part in range(2):
            save(f"LRG_ph00{phase}.sub{part}.fits", cube())
    assert shown(path, "data.files")[:2] == ["LRG_ph{mock:03d}.sub[0-9]*.fits", "LRG_ph{mock:03d}.sub0.fits"]


def test_a_grid_of_columns_is_joined_in_both_numbers():
    for i, j in np.ndindex(2, 2):
        save(f"h_{i}_{j}.fits", along("{}", XYZ[(XYZ[:, :2] // 200 == [i, j]).all(axis=1)]))
    assert shown(".", "data.files")[0] == "h_[0-9]*_[0-9]*.fits"


def test_numbers_that_cover_other_regions_are_parts_or_samples():
    write("g_1.fits", "g_1.ran.fits")
    write("g_2.fits", "g_2.ran.fits", z=(0.6, 0.8))
    assert shown(".", "data.files", "randoms.files") == ["g_[0-9].fits", "g_{mock}.fits"]


@pytest.mark.parametrize("template", ["part-{i}.parquet", None, "data_{i}.parquet"])
@pytest.mark.parametrize("kinds", [[0, 1], ["central", "satellite"]])
def test_partitions_of_a_parquet_table(kinds, template):
    table = pa.table(along("{}") | {"kind": kinds * 2000})
    options = {"basename_template": template, "max_rows_per_file": 1500, "row_group_size": 500}
    pq.write_to_dataset(table, "halos.parquet", ["kind"], **options)
    joined, *others = shown("halos.parquet", "data.files")
    assert others
    assert len(positions(answered(f'files = "{joined}"').data)) == 4000


def test_partitions_that_are_named_as_mocks_are_mocks():
    for seed in 1, 2:
        pq.write_to_dataset(pa.table(cube() | {"seed": [seed] * 4000}), "halos", ["seed"])
    campaign, _ = started("halos")
    assert (campaign.mocks, len(positions(campaign.samples[0].data, 2))) == ((1, 2), 4000)


def test_two_suites_in_a_folder():
    for name in "real_1", "real_2", "rsd_1", "rsd_2":
        save(f"m/{name}.fits", cube())
    assert shown("m", "data.files") == ["m/rsd_{mock}.fits", "m/real_{mock}.fits"]


def test_mocks_beside_the_survey_and_tables_are_no_doubt():
    write("g_1.fits", "g_2.fits", "survey.fits", "ran.fits")
    for mock in 1, 2:
        save(f"counts_{mock}.txt", patch(40))
    save("ran_nz.txt", patch(40))
    save("ran_log.txt", {"seed": np.arange(5)})
    assert files_of(only_sample(".").data, 2) == ["g_2.fits"]


def test_mocks_that_reach_just_across_ra_0_are_no_parts():
    for mock, beyond in enumerate([30, 70]):  # of 1000
        save(
            f"g_{mock}.fits", patch() | {"RA": np.r_[RNG.uniform(358, 360, beyond), RNG.uniform(0, 40, 1000 - beyond)]}
        )
    assert list(init(".").needed) == ["randoms.files"]


def test_the_command_shows_each_candidate_on_its_line():
    save("b.fits", {"pos": XYZ, "pos_init": NEAR})
    output = CliRunner().invoke(main, ["init", "b.fits"]).output
    assert re.search(r'NEEDED.*\n  data.position (.*\n)+ +position = "pos" .*\n +position = "pos_init" ', output)
