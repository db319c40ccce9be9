import pytest


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    """An empty working folder, whose parents hold nothing that is named like randoms."""
    folder = tmp_path / "above" / "work"
    folder.mkdir(parents=True)
    monkeypatch.chdir(folder)
