import numpy as np
import pytest

from ensemble import multipoles
from flows.campaign.load import load_campaign
from tests.support import direct
from tests.support.campaigns import box_campaign, cli, write_fits


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    """For tests whose time limits have no room for the first compilation."""
    cli("run", box_campaign(tmp_path_factory.mktemp("first"), "1"))


@pytest.fixture
def catalogs(tmp_path):
    """Three mocks and their shared randoms, as FITS files and as arrays."""
    data, randoms = [direct.patch(400, mock, clumps=60) for mock in range(3)], direct.patch(1005, 9)
    for mock, objects in enumerate(data):
        write_fits(tmp_path / f"galaxies_{mock}.fits", objects)
    write_fits(tmp_path / "randoms.fits", randoms)
    return data, randoms


@pytest.fixture
def undisturbed():
    """The power of a generated box campaign, measured in this process without Dask or MPI."""

    def measure(path):
        campaign = load_campaign(path)
        (sample,) = campaign.samples
        boxes = (np.concatenate([piece.position for piece in sample.data.pieces(mock)]) for mock in campaign.mocks)
        power = [multipoles(box, spectrum=campaign.spectrum, mesh=sample.mesh)["power"].values[None] for box in boxes]
        return pytest.approx(np.array(power), rel=1e-4, abs=0.5)

    return measure
