"""One Chromium for all tests, and stores of Gaussian draws."""

import pytest

from tests.flows.dashboard.browsing import Tab, chromium, serving
from tests.statistics.conftest import K_TABLE, LINEAR, draw_store, write_store


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Two boxes with a Kaiser model. Mock 17 is an outlier, and mock 300 is pending."""
    kaiser = {"k": K_TABLE.tolist(), "power": LINEAR.tolist(), "b1_sigma8": 1.2, "f_sigma8": 0.47}
    geometry = {name: {"los": "z", "volume": 1e9} for name in ("ngc", "sgc")}
    spectra = draw_store(300, ("ngc", "sgc"), (0, 2, 4, 6), kaiser=kaiser, geometry=geometry)
    spectra["power"][16] *= 1.5
    spectra["done"][-1] = False
    return write_store(tmp_path_factory.mktemp("dashboard") / "my spectra.zarr", spectra)


@pytest.fixture(scope="session")
def url(store):
    with serving(store) as address:
        yield address


@pytest.fixture(scope="package")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def visit(browser):
    """Opens pages, none of which may log an error or ask anything of another server."""
    tabs = []

    def open_tab(address):
        tabs.append(Tab(browser, address))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.page.close()
    assert [fault for tab in tabs for fault in tab.faults] == []
