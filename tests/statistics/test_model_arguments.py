"""A model's arguments of a wrong type are refused, and those of NumPy pass."""

import numpy as np
import pytest

from ensemble.errors import InputError
from ensemble.statistics.kaiser import Kaiser
from ensemble.statistics.models import Derivatives, Model
from ensemble.statistics.reduce import reduce

FIDUCIAL = {"b": 1.2, "f": 0.47}


def function(k, ell, b, f):
    return (b + f * ell) * k


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (Kaiser(b1_sigma8=True), "b1_sigma8 is True"),
        (Kaiser(f_sigma8="0.4"), "f_sigma8 is '0.4'"),
        (Kaiser(f_sigma8=[0.4, 0.5]), "f_sigma8 is"),
        (Kaiser(f_sigma8=np.complex128(0.4 + 1j)), "f_sigma8 is"),
        (Kaiser(b1_sigma8={"all": 1.2, "ngc": 1.1}), "names the sample 'ngc'"),
        (Kaiser(linear_power={"k": [0.1], "P": [1.0]}), "linear_power is"),
        (Kaiser(linear_power=[["0.001", "2"], ["1", "1"]]), "linear_power is"),
        (Kaiser(linear_power=True), "linear_power is"),
        (Kaiser(linear_power=([1e-3, 1, 9], np.ma.array([1, 1, 1], mask=[0, 1, 0]))), "row 2"),
        (Model("kaiser", FIDUCIAL), "function is"),
        (Model(function, [1.2, 0.47]), "fiducial is"),
        (Model(function, {"b": True, "f": 0.47}), r"fiducial\['b'\] is True"),
        (Model(function, {"b": "1.2", "f": 0.47}), r"fiducial\['b'\]"),
        (Model(function, FIDUCIAL, steps=0), "steps is 0"),
        (Model(function, FIDUCIAL, steps={"b": True}), r"steps\['b'\]"),
        (Derivatives(np.ones((3, 3))), "give a path"),
        (Derivatives({"all": "a.txt", "ngc": "b.txt"}), "names the sample 'ngc'"),
    ],
)
def test_a_wrong_argument_is_refused(draw, own, model, cause):
    with pytest.raises(InputError, match=cause):
        reduce(draw(kaiser=own), model=model)


def test_numpy_arguments_pass(draw, linear):
    store = draw()
    expected = reduce(store, model=Kaiser(linear, 1.25, 0.5)).errors
    result = reduce(store, model=Kaiser(np.array(linear), np.float32(1.25), np.array(0.5)))
    np.testing.assert_array_equal(result.errors, expected)


def test_a_model_may_name_samples_that_are_not_chosen(draw, own):
    store = draw(samples=("a", "b"), kaiser=own)
    result = reduce(store, sample="a", model=Kaiser(b1_sigma8={"a": 1.5, "b": 0.8}))
    assert result.fiducial.values[0] == 1.5
