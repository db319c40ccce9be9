import pickle
import resource
import shutil
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.catalogs.formats.opening import column_names, first_rows
from ensemble.errors import EnsembleWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
POS = np.random.default_rng(0).random((600, 3))


def write(path, **datasets):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


def join(path, sources, shape=POS.shape):
    """A virtual dataset pos. Each source is a file's name, and the rows that its own pos fills."""
    layout = h5py.VirtualLayout(shape, "f8")
    for name, rows in sources:
        layout[rows] = h5py.VirtualSource(str(name), "pos", shape=POS[rows].shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("pos", layout)
    return path


@pytest.fixture
def two_parts(tmp_path):
    write(tmp_path / "parts/a.h5", pos=POS[:200])
    write(tmp_path / "parts/b.h5", pos=POS[200:])
    return join(tmp_path / "all.h5", [("parts/a.h5", np.s_[:200]), ("parts/b.h5", np.s_[200:])])


@pytest.mark.parametrize("size", [1, 4])
def test_a_virtual_file_of_two_parts(two_parts, catalog, read, size):
    assert_array_equal(read(catalog(two_parts, position="pos"), size)[:, :3], POS)


def test_virtual_sources_that_interleave_nest_or_have_moved(tmp_path, catalog, read):
    write(tmp_path / "even.h5", pos=POS[::2])
    write(tmp_path / "odd.h5", pos=POS[1::2])
    join(tmp_path / "inner.h5", [(tmp_path / "gone/even.h5", np.s_[::2]), (tmp_path / "odd.h5", np.s_[1::2])])
    outer = join(tmp_path / "outer.h5", [("inner.h5", np.s_[:])])
    assert_array_equal(read(catalog(outer, position="pos"), 3)[:, :3], POS)
    (tmp_path / "odd.h5").unlink()
    with pytest.raises(InputError, match=r"outer\.h5.*odd\.h5 is missing"):
        read(catalog(outer, position="pos"))


def test_virtual_columns_of_a_dataset_in_the_same_file(tmp_path, catalog, read):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        source = h5py.VirtualSource(file.create_dataset("raw", data=POS))
        for axis, name in enumerate("xyz"):
            layout = h5py.VirtualLayout((len(POS),), "f8")
            layout[:] = source[:, axis]
            file.create_virtual_dataset(name, layout)
    assert_array_equal(read(catalog(tmp_path / "a.h5", position=[*"xyz"]))[:, :3], POS)


def test_more_virtual_sources_than_files_may_be_open(tmp_path, catalog, read):
    sources = [(f"{start}.h5", np.s_[start : start + 3]) for start in range(0, len(POS), 3)]
    for name, rows in sources:
        write(tmp_path / name, pos=POS[rows])
    source = catalog(join(tmp_path / "all.h5", sources), position="pos")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (150, limits[1]))
    try:
        assert_array_equal(read(source)[:, :3], POS)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_virtual_sources_that_a_pattern_numbers(tmp_path, catalog, read):
    for part in range(3):
        write(tmp_path / f"part{part}.h5", pos=POS[200 * part : 200 * (part + 1)])
    space = h5py.h5s.create_simple((0, 3), (h5py.h5s.UNLIMITED, 3))
    space.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), (200, 1), (200, 3))
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_virtual(space, b"part%b.h5", b"pos", h5py.h5s.create_simple((200, 3)))
    with h5py.File(tmp_path / "all.h5", "w") as file:
        h5py.h5d.create(file.id, b"pos", h5py.h5t.NATIVE_DOUBLE, space, properties)
    assert_array_equal(read(catalog(tmp_path / "all.h5", position="pos"), 2)[:, :3], POS)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda part: part.unlink(), r"source file parts/b\.h5 is missing"),
        (lambda part: write(part, other=POS), r"b\.h5 has no dataset pos"),
        (lambda part: write(part, pos=POS[:399]), "gap: 3 of its 1,800 values"),
        (lambda part: write(part, pos=POS), r"b\.h5, which now holds 1,800"),
        (lambda part: part.write_bytes(part.read_bytes()[:3000]), r"b\.h5 is cut short"),
    ],
)
def test_a_bad_virtual_source_is_named(tmp_path, two_parts, catalog, damage, cause):
    damage(tmp_path / "parts/b.h5")
    with pytest.raises(InputError, match=rf"all\.h5: /pos is a virtual dataset.*{cause}"):
        catalog(two_parts, position="pos").check(0)


@pytest.mark.parametrize("rows", [[np.s_[:200]], [np.s_[:200], np.s_[100:300], np.s_[400:]], []])
def test_a_gap_between_virtual_sources(tmp_path, catalog, rows):
    write(tmp_path / "a.h5", pos=POS[:200])
    with pytest.raises(InputError, match="leave a gap"):
        catalog(join(tmp_path / "all.h5", [("a.h5", each) for each in rows]), position="pos").check(0)


def test_a_virtual_dataset_that_is_its_own_source(tmp_path, catalog):
    with pytest.raises(InputError, match="leads back to itself"):
        catalog(join(tmp_path / "a.h5", [("a.h5", np.s_[:])]), position="pos").check(0)


def test_links_to_datasets_and_groups(tmp_path, catalog, read):
    write(tmp_path / "there/real.h5", **{"halos/pos": POS, "w": POS[:, 0]})
    links = {"linked": h5py.ExternalLink("real.h5", "halos"), "weight": h5py.ExternalLink("real.h5", "w")}
    links |= {"alias": h5py.SoftLink("/linked"), "loop/up": h5py.SoftLink("/"), "fkp": h5py.SoftLink("/weight")}
    path = write(tmp_path / "there/links.h5", **links)
    for group, position in [(None, "pos"), (None, "`alias/pos`"), ("alias", "pos"), ("/linked/pos", "pos")]:
        assert_array_equal(read(catalog(path, position=position, group=group), 2)[:, :3], POS)
    assert_array_equal(read(catalog(path, position="pos", weight="weight", fkp="fkp"))[:, 3:5], POS[:, [0, 0]])


@pytest.mark.parametrize(
    ("link", "target"),
    [(h5py.ExternalLink("gone.h5", "halos"), r"halos in gone\.h5"), (h5py.SoftLink("/nowhere"), "/nowhere")],
)
def test_a_broken_link_is_named_where_it_matters(tmp_path, catalog, read, link, target):
    path = write(tmp_path / "a.h5", pos=POS, broken=link)
    for fields in ({"weight": "broken"}, {"weight": "inside"}, {"group": "broken"}, {"group": "broken/deeper"}):
        with pytest.raises(InputError, match=rf"a\.h5.*/broken is a link to {target}"):
            catalog(path, position="pos", **fields).check(0)
    assert_array_equal(read(catalog(path, position="pos"))[:, :3], POS)


def test_compression_filters_in_a_fresh_process(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in ("Blosc", "Blosc2", "Zstd", "LZ4", "Bitshuffle", "BZip2"):
            file.create_dataset(f"LSS/{name}", data=np.arange(1000.0), **getattr(hdf5plugin, name)())
    script = (
        "import sys; from ensemble.catalogs.formats.opening import first_rows;"
        "print([int(values.sum()) for values in first_rows(sys.argv[1]).values()])"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.h5"], text=True)
    assert output.strip() == str([499_500] * 6)


def test_an_unknown_filter_is_named(tmp_path, catalog):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": POS.shape, "compression": 40000, "allow_unknown_filter": True}
        file.create_dataset("pos", POS.shape, "f8", **options).id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(InputError, match=r"a\.h5: /pos .* filter 40000.*HDF5_PLUGIN_PATH"):
        catalog(tmp_path / "a.h5", position="pos").check(0)


def test_a_file_that_this_process_holds_open(tmp_path, catalog, read):
    path = write(tmp_path / "a.h5", pos=POS)
    with h5py.File(path):
        assert_array_equal(read(catalog(path, position="pos"))[:, :3], POS)


def test_a_block_of_the_users_own_comes_first(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=4096) as file:
        file["pos"] = POS
    assert column_names(shutil.move(tmp_path / "a.h5", tmp_path / "a.mat")) == ("pos",)


def test_packed_numbers_and_fill_values(tmp_path, catalog, read):
    path = write(tmp_path / "a.h5", pos=np.array([[0, 10, 20], [30, 40, 50]], "i2"), w=np.array([-999.9, 2], "f4"))
    with h5py.File(path, "a") as file:
        file["pos"].attrs.update(scale_factor=0.5, add_offset=100.0)
        file["w"].attrs.update(_FillValue=-999.9, scale_factor=0.25)  # that of the universe
    with pytest.raises(InputError, match=r"column w is masked \(missing\) in 1 row"):
        read(catalog(path, position="pos", weight="w"))
    assert read(catalog(path, position="pos", weight="w", select="isfinite(w)"))[:, :4].tolist() == [[115, 120, 125, 2]]
    with pytest.warns(EnsembleWarning, match="already multiplied"):
        catalog(path, position=("pos[0] * 0.5 + 100", "pos[1]", "pos[2]")).check(0)


def test_a_lone_scale_factor_on_whole_numbers_is_left_to_the_user(tmp_path, catalog, read):
    path = write(tmp_path / "a.h5", x=[10, 20], y=[1.0, 2.0], z=[1.0, 2.0])
    with h5py.File(path, "a") as file:
        file["x"].attrs["scale_factor"] = 0.01
    with pytest.warns(EnsembleWarning, match=r'write "x \* 0\.01"'):
        catalog(path, position=[*"xyz"]).check(0)
    assert_allclose(read(catalog(path, position=("x * 0.01", "y", "z")))[:, 0], [0.1, 0.2])


def write_frame(path, layout, labels):
    """As to_hdf does: the columns of each type share a block. The second is of integers, the others are POS."""
    blocks = [([labels[0], *labels[2:]], POS), ([labels[1]], np.arange(len(POS))[:, None])]

    def stored(some):
        return np.array(some, "S" if isinstance(some[0], str) else "i8")

    def pickled(value):
        return np.bytes_(pickle.dumps(value, 0))

    with h5py.File(path, "w") as file:
        group = file.create_group("df")
        group.attrs.update(pandas_type=np.bytes_(layout), encoding=np.bytes_("UTF-8"), nblocks=2)
        if layout == "frame":
            group.update(axis0=stored(labels), axis1=np.arange(len(POS)))
            for number, (items, values) in enumerate(blocks):
                group[f"block{number}_items"] = stored(items)
                group.create_dataset(f"block{number}_values", data=values).attrs["transposed"] = 1
        else:
            fields = [("index", "i8"), ("values_block_0", "f8", (3,)), ("values_block_1", "i8", (1,))]
            group["table"] = np.rec.fromarrays([np.arange(len(POS)), POS, blocks[1][1]], fields)
            group.attrs["non_index_axes"] = pickled([(1, labels)])
            for number, (items, _) in enumerate(blocks):
                group["table"].attrs[f"values_block_{number}_kind"] = pickled(items)
    return path


@pytest.mark.parametrize("layout", ["frame", "frame_table"])
def test_pandas_frames(tmp_path, catalog, read, layout):
    expected = np.column_stack([POS, np.arange(len(POS))])
    path = write_frame(tmp_path / "a.h5", layout, ["x", "id", "y", "z (Mpc/h)"])
    assert column_names(path) == ("x", "id", "y", "z (Mpc/h)")
    assert_array_equal(read(catalog(path, position=("x", "y", "`z (Mpc/h)`"), weight="id"), 3)[:, :4], expected)
    block = "block0_values" if layout == "frame" else "values_block_0"
    assert_array_equal(read(catalog(path, position=block))[:, :3], POS)

    path = write_frame(tmp_path / "b.h5", layout, [0, 1, 2, 3])
    assert column_names(path) is None
    assert_array_equal(first_rows(path)["col3"], POS[:, 1])
    assert_array_equal(read(catalog(path, columns=[*"xwyz"], position=[*"xyz"], weight="w"))[:, :4], expected)
    with pytest.raises(InputError, match="list them in `columns`"):
        catalog(path, position=[*"xyz"]).check(0)


def test_the_labels_of_a_frame_are_never_unpickled(tmp_path, catalog):
    path = write_frame(tmp_path / "a.h5", "frame_table", [*"xwyz"])
    with h5py.File(path, "a") as file:
        file["df/table"].attrs["values_block_1_kind"] = np.bytes_(f"cos\nmkdir\n(V{tmp_path}/ran\ntR.".encode())
    with pytest.raises(InputError, match="labels of the pandas frame /df are pickled"):
        catalog(path, position=[*"xyz"]).check(0)
    assert not (tmp_path / "ran").exists()
