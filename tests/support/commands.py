"""The command line, run within the test's own process."""

import json

import pytest
from click.testing import CliRunner

from flows.cli import main


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def report(*arguments):
    return json.loads(run(*arguments, "--json").stdout, parse_constant=pytest.fail)
