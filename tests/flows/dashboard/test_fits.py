"""The views of a fitted covariance share their fits."""

import pytest

from ensemble.errors import InputError
from ensemble.statistics.fitted import reduction
from flows.dashboard.exploring import explore, open_board

SELECTION = {"sample": "ngc", "ells": "0,2", "k_range": None, "mocks": "20-41", "rebin": 1, "wedges": None}


def test_views_and_downloads_share_a_fit_and_a_quick_view_makes_no_more(store, monkeypatch):
    counts = []
    fit_covariance = reduction.fit_covariance

    def counted(data_vector):
        counts.append(len(data_vector.mocks))
        return fit_covariance(data_vector)

    monkeypatch.setattr(reduction, "fit_covariance", counted)
    board, choice = open_board(store, None, None, (), **SELECTION, drop_first_wedge=False, covariance="fitted")
    query = choice.query()
    snapshot = board.snapshot()
    assert not board.view(query | {"view": "multipoles", "quick": "1"}, snapshot)["partial"]
    assert board.view(query | {"view": "covariance", "quick": "1"}, snapshot)["partial"]
    board.download(query, snapshot)
    assert counts == [22]

    assert not board.view(query | {"view": "covariance"}, snapshot)["partial"]
    counts.clear()
    assert not board.view(query | {"view": "fisher", "quick": "1"}, snapshot)["partial"]
    assert counts == [22]  # the fit without the first wedge


def test_an_unknown_covariance_is_refused(store, tmp_path):
    with pytest.raises(InputError, match='"sample" or "fitted"'):
        explore(store, html=tmp_path / "report.html", covariance="smooth")
