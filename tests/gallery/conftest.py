import datetime as dt

import pytest

import closebell
from closebell.gallery import entries
from closebell.simulated import Market, write_market


@pytest.fixture(scope="session")
def gallery_data(tmp_path_factory):
    """Fifteen months of the simulated market, as a folder for each part."""
    folder = tmp_path_factory.mktemp("gallery")
    write_market(
        folder, Market(start=dt.date(2024, 10, 1)), ["multi_asset", "stocks", "futures", "currencies"]
    )
    return folder


@pytest.fixture(scope="session")
def gallery_run(gallery_data):
    """Every entry, calculated in one run."""
    return closebell.run(list(entries().values()), sorted(gallery_data.iterdir()))
