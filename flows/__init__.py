"""Campaigns: their file, their clusters and the command line."""

from ensemble.lazy import lazy_names

_HOMES = {
    "init": "flows.campaign.starter",
    "load_campaign": "flows.campaign.load",
    "plan": "flows.planning",
    "run": "flows.running",
    "window": "flows.windowing",
    "explore": "flows.dashboard.exploring",
    "submit": "flows.batch",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
