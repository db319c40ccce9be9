"""Digests of files, against their bytes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import xxhash
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble import InputError, digests

ON_RANKS = """
import json, pathlib, sys
from mpi4py import MPI
from ensemble import digests
digests.BLOCK, digests.READ = 64, 16
found = digests.digested(pathlib.Path(sys.argv[1]), ["a", "b", "empty"], MPI.COMM_WORLD)
everyones = MPI.COMM_WORLD.allgather([one.digest for one in found])
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(everyones))
"""


def plain_digest(content, block):
    parts = [xxhash.xxh3_128_digest(content[start : start + block]) for start in range(0, len(content), block)]
    return xxhash.xxh3_128_hexdigest(b"".join(parts))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.binary(min_size=1, max_size=300), st.integers(0, 299))
def test_any_changed_byte_shows_though_size_and_date_are_kept(tmp_path_factory, content, place):
    file = tmp_path_factory.mktemp("digests") / "a"
    changed = bytearray(content)
    changed[place % len(content)] ^= 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(digests, "BLOCK", 64)
        patch.setattr(digests, "READ", 16)
        for version in (content, bytes(changed)):
            file.write_bytes(version)
            os.utime(file, (1, 1))
            (found,) = digests.digested(file.parent, ["a"])
            assert found.digest == plain_digest(version, 64)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.fits cannot be read"):
        digests.digested(tmp_path, ["gone.fits"])


@pytest.mark.slow
def test_three_ranks_share_the_blocks_and_agree(tmp_path):
    contents = {"a": bytes(range(250)) * 2, "b": b"short", "empty": b""}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    command = [Path(sys.executable).with_name("mpiexec.gforker"), "-n", "3", sys.executable, "-c", ON_RANKS, tmp_path]
    result = subprocess.run(command, env=os.environ | {"UCX_TLS": "self,sm"}, capture_output=True, check=True)
    assert json.loads(result.stdout) == [[plain_digest(content, 64) for content in contents.values()]] * 3
