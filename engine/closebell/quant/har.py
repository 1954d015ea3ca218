"""The heterogeneous autoregression (HAR): tomorrow's figure from today's, the week's mean and the month's."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from closebell.quant.linear import product, solve_normal


def forecast(
    series: Sequence[Sequence[float]], spans: Sequence[int]
) -> tuple[list[float], list[list[float]]]:
    """Each series' next value, and its intercept and slopes, by least squares on that series' own past.

    A forecast beyond all that the series has been is an accident of the fit. The longest mean replaces it.
    """
    values, longest = np.array(series), max(spans)
    # By series, day and span, from the first day that has every mean.
    means = np.stack(
        [sliding_window_view(values[:, longest - span :], span, axis=1).sum(axis=2) / span for span in spans],
        axis=2,
    )
    # Measured from their means, the regressors need no column of ones and lose no precision to their level.
    targets, centres = values[:, longest:], means[:, :-1].mean(axis=1)
    past, average = means[:, :-1] - centres[:, None], targets.mean(axis=1)
    slopes = solve_normal(
        product("sti,stj->sij", past, past), product("sti,st->si", past, targets - average[:, None])
    )
    intercepts = average - product("si,si->s", slopes, centres)
    fitted = intercepts + product("si,si->s", slopes, means[:, -1])
    sane = (values.min(axis=1) <= fitted) & (fitted <= values.max(axis=1))
    forecasts = np.where(sane, fitted, means[:, -1, list(spans).index(longest)])
    return forecasts.tolist(), np.column_stack((intercepts, slopes)).tolist()
