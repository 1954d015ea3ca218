"""An index simple enough to work out in the head."""

from tests.desk import sessions

DAYS = sessions("2024-03-04", 120)


def tracker(index, underlying, **keys):
    """It starts at 1000 on its underlying's second day, and follows it one for one while moves stay under 170%."""
    # Round figures make large moves, which the checks would doubt.
    capped = {
        "target": 1,
        "windows": [1, 1],
        "lag": 0,
        "days_a_year": 1,
        "returns": "unfunded",
        "checks": "off",
    }
    return {"id": index, "family": "risk-control", "underlying": underlying} | capped | keys
