"""PRISM's formulas, step by step, up to the overlay.

A figure is rounded to 10 places before it is compared, so that binary error cannot carry it across a threshold.
"""

from collections.abc import Sequence

from closebell.formulas.pointwise import RANK

ASSETS = ("equity", "bond", "commodity")

# The bond and the commodity arrive as excess-return levels. The equity pays the rate here.
_EXCESS_RETURNS = """
# Returns over cash
equity excess return:     equity_excess = change(equity) - accrual
bond excess return:       bond_excess = change(bond)
commodity excess return:  commodity_excess = change(commodity)
"""
# The counters stand at 0 on the day of the first average, and run from the next (1C). Cash takes part in the
# ranking with a return of 0 (2B).
_EACH_ASSET = """
# Steps 1 and 2: trend, volatility and rank
{x} sub-index:           {x}_level = cumprod(1 + fill({x}_excess, 0))
{x} moving average:      {x}_average = mean({x}_level, trend_window)
{x} above its average:   {x}_above = round({x}_level / {x}_average - 1, 10) > 0
{x} up count:            {x}_up = streak(day > trend_window and {x}_above)
{x} down count:          {x}_down = streak(day > trend_window and not {x}_above)
{x} position indicator:  {x}_position = hold({x}_up >= trend_days, max({x}_up, {x}_down) >= trend_days)
{x} volatility:          {x}_volatility = volatility({x}_excess, volatility_window, days_a_year)
{x} long return:         {x}_long = round(change({x}_level, return_window), 10)
{x} rank:                {x}_rank = rank({x}_long, equity_long, bond_long, commodity_long, 0)
{x} average rank:        {x}_average_rank = mean({x}_rank, rank_window)
"""
# The scenarios are the rows of 3D's two tables. A falling bond counts against it only while the curve is inverted
# (3B). 5A asks whether the multipliers add up to 15, which is to say that neither scenario is the plain third.
_WEIGHTS = """
# Step 3: volatility scalars
Today's spread:         spread = ten_year - three_month
Yield curve:            curve = lag(mean(spread, curve_window), curve_lag)
Earnings yield:         earnings_yield = 100 / from_day(forward_pe, first_weights_day)
10Y moving average:     average_yield = mean(ten_year, yield_window)
Equity scenario:        equity_scenario = 5 if round(curve, 10) <= 0
                            else 1 if equity_average_rank == 4
                            else 2 if round(ten_year - earnings_yield, 10) > 0
                            else 3 if equity_position else 4
Fixed income scenario:  bond_scenario = 1 if bond_average_rank == 4
                            else 2 if round(average_yield, 10) < low_yield
                            else 4 if not bond_position and round(spread, 10) < 0 else 3
Equity Mult:            equity_mult = curve_multiplier if equity_scenario == 5
                            else 1 if equity_scenario == 3 else equity_multiplier
Fixed Income Mult:      bond_mult = 1 if bond_scenario == 3 else bond_multiplier

# Step 4: inverse volatility weighting
equity inverse weight:     equity_inverse = target / (max(equity_volatility, 1e-8) * equity_mult)
bond inverse weight:       bond_inverse = target / (max(bond_volatility, 1e-8) * bond_mult)
commodity inverse weight:  commodity_inverse = target / max(commodity_volatility, 1e-8)
                               if commodity_rank == 1 and commodity_position else 0
Sum of inverse weights:    inverses = total(equity_inverse, bond_inverse, commodity_inverse)
equity final weight:       equity_weight = equity_inverse / inverses
bond final weight:         bond_weight = bond_inverse / inverses
commodity final weight:    commodity_weight = commodity_inverse / inverses

# Step 5: reference index
Scale:                    scale = 1 if equity_scenario == 3 or bond_scenario == 3 else defensive_scale
Weighted average return:  average = total(lag(equity_weight, weight_lag) * equity_excess,
                              lag(bond_weight, weight_lag) * bond_excess,
                              lag(commodity_weight, weight_lag) * commodity_excess)
Reference index return:   reference = lag(scale, weight_lag) * average

# Step 6: risk control for the next day
Log return:  r = log(1 + reference)
"""
PAGE = _EXCESS_RETURNS + "".join(_EACH_ASSET.format(x=asset) for asset in ASSETS) + _WEIGHTS


def rank_with_cash(returns: Sequence[float]) -> list[int]:
    """Step 2B's ranks on their own, for a program that checks them."""
    rounded = [round(value, 10) for value in returns]
    return [int(RANK.step(value, *rounded, 0.0)) for value in rounded]
