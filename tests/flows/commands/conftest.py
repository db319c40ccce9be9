from tests.statistics.conftest import draw, linear, own, write  # noqa: F401
