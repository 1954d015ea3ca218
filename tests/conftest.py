from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.services"]
pytest.register_assert_rewrite(
    "tests.families.suite", "tests.desk", "tests.stream.cluster", "tests.stream.vendor"
)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Real market data and independent results. They belong to their publishers, so they are not in the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the publishers' market data in ../shared, which cannot be shipped")
    return folder


@pytest.fixture(scope="session", autouse=True)
def commands_are_forked():
    from tests.stream.cluster import Cluster

    Cluster.forks = True
