from tests.feed.conftest import settings  # noqa: F401
