import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ensemble.doubts import name_of

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "ranks",
    [
        2,
        pytest.param(1, marks=pytest.mark.slow),
        pytest.param(3, marks=pytest.mark.slow),
        pytest.param(5, marks=[pytest.mark.slow, pytest.mark.long]),
    ],
)
def test_any_number_of_ranks_gives_the_same_spectrum(ranks):
    launcher = [Path(sys.executable).with_name("mpiexec.gforker"), "-n", str(ranks)]
    command = [*launcher, sys.executable, "-m", "mpi4py", "-m", "tests.estimator.on_ranks"]
    result = subprocess.run(command, cwd=ROOT, env=os.environ | {"UCX_TLS": "self,sm"}, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    outcome = json.loads(result.stdout)
    assert len(outcome["errors"]) == 19
    for case, error in outcome["errors"].items():
        assert error < (1e-6 if "20 planes" in case else 1e-11), case  # the normalisation's mesh is single precision
    assert outcome["refused"] == [True] * ranks
    alone, *together = outcome["warnings"]
    assert list(map(name_of, alone)) == ["box-part", "repeated-randoms", "shifted-randoms"]
    assert together == [alone] * ranks
    assert outcome["share"] < 1.25 / ranks
