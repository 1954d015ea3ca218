import pytest


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    from tests.stream.vendor import History

    return History(tmp_path_factory.mktemp("market"))


@pytest.fixture
def cluster(kafka, prefix, tmp_path):
    from tests.stream.cluster import Cluster

    with Cluster(kafka, prefix, tmp_path) as cluster:
        yield cluster


@pytest.fixture
def vendor(cluster, history):
    """Five indices on two partitions, with enough days sent that all have levels. No worker runs yet."""
    from tests.stream.vendor import Vendor

    cluster.define(history.definitions, "--partitions", 2)
    vendor = Vendor(cluster, history)
    vendor.send(300)
    return vendor


@pytest.fixture
def administrator(cluster):
    from tests.stream.administrator import Administrator

    return Administrator(cluster.settings)
