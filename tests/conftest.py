"""Tests that need Slurm or Chromium skip without them, unless ENSEMBLE_TEST_EVERYTHING is set."""

import os
import shutil
import signal

import pytest

NEEDS = {
    "slurm": (lambda: os.environ.get("ENSEMBLE_TEST_SLURM"), "run under tests/support/private-slurm"),
    "chromium": (lambda: shutil.which("chromium"), "install chromium"),
}


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    for marker, (present, remedy) in NEEDS.items():
        if item.get_closest_marker(marker) and not present():
            (pytest.fail if os.environ.get("ENSEMBLE_TEST_EVERYTHING") else pytest.skip)(f"No {marker}: {remedy}")
