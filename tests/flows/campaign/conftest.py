import pytest

from flows.campaign.load import load_campaign


@pytest.fixture
def load(tmp_path):
    """Loads text as a campaign file, beside these (empty) catalogs."""

    def load(text, files=("g_1.fits", "g_2.fits"), folder=tmp_path):
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).touch()
        (folder / "campaign.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_campaign(folder / "campaign.toml")

    return load
