"""`--slow` picks the tests that need the large public grids or much time. Without it, all the others run."""

import pytest

from tests import support

QUICK_SEEDS = 1  # a property test's later seeds are among the slow tests


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow tests, in place of the quick ones")


def is_slow(item):
    seed = item.callspec.params.get("seed", 0) if hasattr(item, "callspec") else 0
    return item.get_closest_marker("slow") is not None or seed >= QUICK_SEEDS


def pytest_collection_modifyitems(config, items):
    slow = config.getoption("--slow")
    config.hook.pytest_deselected(items=[item for item in items if is_slow(item) != slow])
    items[:] = [item for item in items if is_slow(item) == slow]


@pytest.fixture(autouse=True, scope="session")
def _public_grids(request):
    support.slow_run = request.config.getoption("--slow")
