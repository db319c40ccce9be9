"""Which of a campaign's shared randoms are kept once they are painted, and where."""

import json
import os
from functools import partial

from ensemble import doubts
from ensemble.catalogs.source import Source
from ensemble.errors import InputError
from ensemble.estimator.randoms_cache import RandomsCache, RandomsState
from ensemble.store.geometry import Geometry
from flows.campaign.load import Campaign, Sample
from flows.tasks.inputs import ANY_MOCK, inputs_of


def cache_of(campaign: Campaign, sample: Sample, geometry: Geometry) -> RandomsCache | None:
    """For a calibrated sample, if its randoms are shared. It opens no file yet."""
    if sample.randoms is None or not sample.randoms.shared or campaign.store_of_mocks:
        return None
    return RandomsCache(campaign.painted_folder, sample.name, partial(_state, campaign, sample.randoms, geometry))


def _state(campaign: Campaign, randoms: Source, geometry: Geometry) -> RandomsState | None:
    if not os.path.isdir(campaign.store):  # the driver's disk is not this one, so nobody would clear up
        return None
    try:
        with doubts.collected():  # reading gives these warnings, and any error
            rows = randoms.rows(ANY_MOCK)
        digests = [one.digest for one in inputs_of(campaign, [randoms], ANY_MOCK)]
    except (InputError, OSError):
        return None
    settings = json.dumps(campaign.settings(), sort_keys=True)
    return RandomsState(rows, f"{settings} {geometry.nbar_table} {digests}")
