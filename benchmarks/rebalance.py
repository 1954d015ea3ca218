"""An optimised index's reference date, on simulated stocks, beside the same problem set up in CVXPY.

Closebell's time is the whole close: reading the day, estimating the risk model and RBP, solving, checking
and making the events. CVXPY is handed the finished problem, and only sets it up and solves it.
"""

import datetime as dt
import tempfile
from collections import deque
from pathlib import Path
from unittest.mock import patch

import cvxpy as cp
import numpy as np

from benchmarks.harness import agree, row, timed
from closebell.families.equity import optimised
from closebell.files.definitions import Definitions
from closebell.files.delivery import Delivery
from closebell.files.local import LocalEngine
from closebell.files.reader import ReadOptions, read_tables
from closebell.messages.events.equity import Selection
from closebell.simulated import Market
from closebell.simulated.parts import stocks

START, BASE, EVE, REFERENCE = (
    dt.date(2023, 6, 1),
    dt.date(2024, 3, 15),
    dt.date(2024, 6, 13),
    dt.date(2024, 6, 14),
)
INDUSTRIES = tuple(f"Industry {number}" for number in range(24))
INDEX = {
    "id": "X",
    "family": "equity",
    "universe": stocks.UNIVERSE,
    "weighting": "optimised",
    "base_date": BASE,
}


def write_days(folder, tables, wanted):
    folder.mkdir()
    for name, columns in tables.items():
        rows = [cells for cells in zip(*columns.values(), strict=True) if wanted(cells[0])]
        if rows:
            lines = (
                ",".join("" if cell is None else str(cell) for cell in cells) for cells in (columns, *rows)
            )
            (folder / f"{name}.csv").write_text("\n".join(lines))
    return folder


def close_reference_date(count):
    """The seconds that the day took, the problem that it set, and its weights."""
    tables = stocks.tables(Market(start=START, end=REFERENCE), count, INDUSTRIES)
    definitions = Definitions([INDEX])
    with tempfile.TemporaryDirectory() as scratch, LocalEngine(None, baskets=True) as engine:

        def run(folder):
            delivery = Delivery(read_tables([folder], ReadOptions(), print), today=REFERENCE)
            return [output for outputs in engine.run(definitions, delivery) for output in outputs]

        deque(run(write_days(Path(scratch, "past"), tables, lambda date: date <= EVE)), maxlen=0)
        today = write_days(Path(scratch, "today"), tables, lambda date: date == REFERENCE)
        solved, optimise = [], optimised.optimise

        def noted(problem):
            solved.append((problem, optimise(problem)))
            return solved[-1][1]

        with patch.object(optimised, "optimise", noted):
            seconds, outputs = timed(run, today)
    (selection,) = [output for output in outputs if isinstance(output, Selection)]
    ((problem, solution),) = solved
    agree(
        selection.members > 0.99 * count and not selection.optimisation.relaxed,
        "the problem is not the usual one",
    )
    return seconds, problem, solution.weights


def with_cvxpy(problem, dense):
    risk, limits = problem.risk, problem.limits
    weights = cp.Variable(len(problem.held), nonneg=True)
    active, traded = weights - problem.benchmark, cp.abs(weights - problem.held)
    loadings = risk.exposures @ risk.root
    if dense:
        tracking = np.linalg.cholesky(loadings @ loadings.T + np.diag(risk.specific**2)).T @ active
    else:
        tracking = cp.hstack([loadings.T @ active, cp.multiply(risk.specific, active)])
    cp.Problem(
        cp.Maximize(problem.expected @ weights - problem.cost @ traded),
        [
            cp.sum(weights) == 1,
            weights <= limits["weight"] * problem.eligible,
            active <= limits["overweight"],
            cp.sum(traded) + 1 - problem.held.sum() <= 2 * limits["turnover"],
            cp.abs(active @ risk.exposures[:, : problem.styles]) <= limits["factor_exposure"],
            cp.abs(active @ problem.industries) <= limits["industry_exposure"],
            cp.norm(tracking) <= limits["tracking_error"],
        ],
    ).solve(solver=cp.CLARABEL)
    return weights.value


def net_return(problem, weights):
    return problem.expected @ weights - problem.cost @ np.abs(weights - problem.held)


def main():
    for count, target, forms in ((500, 2, (False, True)), (3000, 20, (False,))):
        seconds, problem, ours = close_reference_date(count)
        for dense in forms:
            peer_seconds, theirs = timed(with_cvxpy, problem, dense)
            agree(
                abs(net_return(problem, ours) - net_return(problem, theirs)) < 1e-6,
                f"{count} stocks' net return",
            )
            agree(np.abs(ours - theirs).max() < 1e-3, f"{count} stocks' weights")
            form = "a dense covariance" if dense else "the factor structure"
            row(
                f"An optimised rebalance of {count:,} stocks, beside CVXPY on {form}",
                f"{seconds:.2f} s for the whole close, with the risk model and RBP",
                f"CVXPY with Clarabel: {peer_seconds:.2f} s for the solve alone",
                f"{peer_seconds / seconds:.2f} times as fast",
                f"within {target} s",
                seconds <= target,
            )


if __name__ == "__main__":
    main()
