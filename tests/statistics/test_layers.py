"""What needs only an array (mock, bin) knows nothing of poles or wavenumbers."""

import pytest

from tests.test_imports import imported_by

ANY_VECTOR = [f"ensemble.statistics.{name}" for name in ("covariance", "outliers", "moments", "fisher", "convergence")]


@pytest.mark.parametrize("module", ANY_VECTOR)
def test_it_imports_only_its_like(module):
    own = {name for name in imported_by(module) if name.startswith("ensemble.")}
    assert own <= {*ANY_VECTOR, "ensemble.errors"}
