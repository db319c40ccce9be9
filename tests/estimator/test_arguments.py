"""Nothing of a wrong type, and no masked value, passes in silence."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble import EnsembleWarning, InputError, Mesh, Objects, Spectrum, multipoles
from ensemble.estimator.empty_bins import empty_bins
from tests.support.direct import lattice

POSITION = np.random.default_rng(0).uniform(0, 100, (500, 3))
BOX = {"spectrum": Spectrum(0.3, 0.1, los="z"), "mesh": Mesh(100)}
FROM_ROW_7 = np.ma.masked_array(np.ones(500), (np.arange(500) >= 7) & (np.arange(500) < 39))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (Objects(POSITION, FROM_ROW_7), "weight of the data is masked in 32 of 500 rows, first at index 7"),
        (Objects(POSITION, fkp=FROM_ROW_7), "fkp of the data is masked"),
        (Objects(POSITION, nbar=FROM_ROW_7), "nbar of the data is masked"),
        (FROM_ROW_7[:, None] * POSITION, "position of the data is masked in 32 of"),
        (Objects(POSITION, FROM_ROW_7.filled(np.inf)), "NaN or infinite in 32 of 500 rows, first at index 7"),
        (list(FROM_ROW_7[:, None] * POSITION), "position of the data is masked in 32 of"),
        (POSITION + 0j, "complex128"),
        (Objects(POSITION, "2"), "real numbers"),
        (Objects(POSITION, None), "NoneType"),
        (np.rec.fromarrays(POSITION.T), "column_stack"),
    ],
)
def test_bad_arrays(data, message):
    with pytest.raises(InputError, match=message):
        multipoles(data, **BOX)


def test_a_mask_that_hides_nothing_and_a_list_are_fine():
    expected = multipoles(POSITION, **BOX)["power"]
    assert (multipoles(np.ma.masked_invalid(POSITION), **BOX)["power"] == expected).all()
    assert (multipoles(POSITION.tolist(), **BOX)["power"] == expected).all()


def test_a_quantity_in_other_units():
    class Quantity(np.ndarray):
        unit = "kpc"

    with pytest.warns(EnsembleWarning, match="is in kpc"):
        multipoles(POSITION.view(Quantity), **BOX)


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (lambda: Spectrum(0.3, 0.1, ells=[True, False, True]), "ells"),
        (lambda: Spectrum(0.3, 0.1, ells={0: 0.2, 2: 0.1}), "ells"),
        (lambda: Spectrum(0.3, 0.1, ells=4), "ells"),
        (lambda: Spectrum("0.3", 0.1), "k_max"),
        (lambda: Spectrum(0.3, 0.1, los=np.array([0, 0, 1])), "los"),
        (lambda: Mesh(interlacing=True), "interlacing"),
        (lambda: Mesh(box=True), "box"),
        (lambda: Mesh(cell=[5, 5, 5]), "cell"),
        (lambda: multipoles(POSITION, spectrum=BOX["spectrum"], mesh={}), "mesh"),
        (lambda: multipoles(POSITION, spectrum={"k_max": 0.3}), "spectrum"),
    ],
)
def test_wrong_types(call, key):
    with pytest.raises(InputError, match=key):
        call()


def test_numpy_values_pass():
    assert Spectrum(np.float32(0.3), np.array(0.1), ells=np.array([2, 0])).ells == (0, 2)
    assert Mesh(np.array([1, 2, 3]), size=np.int32(8), interlacing=np.int64(1)).box == (1, 2, 3)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(101, 299), min_size=3, max_size=3), st.floats(0.0011, 0.029))
def test_empty_bins_are_those_without_a_mode(box, dk):
    edges = Spectrum(0.12, dk).edges
    _, bins = lattice(box, edges)
    expected = np.setdiff1d(np.arange(len(edges) - 1), bins)
    np.testing.assert_array_equal(empty_bins(Mesh(box, size=32), edges), expected)
