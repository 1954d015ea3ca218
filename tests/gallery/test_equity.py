"""The gallery's equity entries, against the simulated market's own files."""

import pandas as pd
import pytest


def table(folder, name):
    return pd.read_csv(folder / "stocks" / f"{name}.csv", parse_dates=["date"])


def events(result, index, kind):
    return [event for event in result.events if (event["index"], event["type"]) == (index, kind)]


def test_the_capped_index_starts_with_the_twenty_largest_within_its_caps(gallery_run, gallery_data):
    first, *later = events(gallery_run, "CAPPED-TOP-N", "constituents")
    assert {event["date"].month for event in later} == {6, 12}
    known = (table(gallery_data, name) for name in ("prices", "fundamentals", "universe"))
    prices, accounts, members = (
        each[each.date <= pd.Timestamp(first["date"])].groupby("symbol").last() for each in known
    )
    caps, weights = (
        (prices.close * accounts.shares).nlargest(20),
        pd.Series(first["weights"], first["symbols"]),
    )
    assert set(weights.index) == set(caps.index)
    groups = weights.groupby(members.industry).transform("sum")
    assert (weights.max(), groups.max() < 0.25 + 1e-12) == (pytest.approx(0.08), True)
    free = (weights / caps)[(weights < 0.08 - 1e-12) & (groups < 0.25 - 1e-12)]
    assert free.max() == pytest.approx(free.min())


def test_the_net_index_trails_the_gross_by_the_tax_on_each_days_dividends(gallery_run):
    net, gross = (pd.Series(gallery_run.series(f"NET-TOTAL-RETURN{end}")) for end in ("", "-GROSS"))
    paid = pd.DataFrame(events(gallery_run, "NET-TOTAL-RETURN-GROSS", "corporate_action"))
    paid = paid[paid.action.isin(["dividend", "special_dividend"])]
    divisor = paid.divisor_after.where(paid.action == "special_dividend").groupby(paid.date).last()
    divisor = divisor.fillna(paid.groupby("date").divisor_before.first())
    points = (paid.amount * paid.shares_before).groupby(paid.date).sum() / divisor
    lost = 0.3 * points.reindex(gross.index, fill_value=0) / gross.shift()
    assert list((gross.pct_change() - net.pct_change())[1:]) == pytest.approx(list(lost[1:]), abs=1e-13)
    assert lost.sum() > 0.003
