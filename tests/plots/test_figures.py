"""The figures of a reduction."""

import numpy as np
import pytest

from ensemble.errors import InputError
from ensemble.plots.figures import FIGURES, plot
from ensemble.statistics.reduce import reduce
from flows.commands import reduce as reduce_command
from tests.statistics.conftest import BOX, KAISER, draw_store


def test_every_figure_draws_with_labelled_axes(tmp_path):
    assert tuple(FIGURES) == reduce_command.FIGURES
    result = reduce(
        draw_store(60, kaiser=KAISER, geometry={"all": BOX}), wedges="uniform", gaussian=True, diagnose=True
    )
    for name in FIGURES:
        figure = plot(result, name, path=tmp_path / f"{name}.png")
        assert figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000
    left, right = plot(result).axes
    np.testing.assert_allclose(left.lines[0].get_ydata(), (result.k_eff * result["mean"])[:8])
    np.testing.assert_array_equal(right.images[0].get_array(), result.correlation)
    with pytest.raises(InputError, match="needs Fisher errors"):
        plot(reduce(draw_store(60)), "fisher")
