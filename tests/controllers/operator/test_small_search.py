"""Our search of a small commitment, against trying every one."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from hvactwin.controllers.operator.solver import small_search
from hvactwin.core import lp

UNITS = 6


def one_hour(seed, load_share):
    """Columns: whether each unit is on, then its output. Rows: the load, each unit's most, and its least."""
    random = np.random.default_rng(seed)
    most_mw, eye = random.uniform(20, 200, UNITS), np.eye(UNITS)
    cost = np.r_[random.uniform(100, 2000, UNITS), random.uniform(10, 40, UNITS)]
    rows = np.block([[np.zeros(UNITS), -np.ones(UNITS)], [-eye * most_mw, eye], [0.4 * eye * most_mw, -eye]])
    upper = np.r_[-load_share * most_mw.sum(), np.zeros(2 * UNITS)]
    highs = lp.load(cost, (0 * cost, np.r_[np.ones(UNITS), most_mw]), rows, (upper - np.inf, upper))
    return highs, cost, rows, upper, most_mw


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("gap", [0, 0.05])
def test_it_is_within_the_gap_of_the_best_and_leaves_the_lp_as_it_was(seed, gap):
    highs, cost, rows, upper, most_mw = one_hour(seed, 0.55)
    relaxed_usd = cost @ lp.solve(highs)
    solution = small_search.search(highs, np.arange(UNITS), most_mw, gap)
    tried = (
        linprog(cost, rows, upper, bounds=[*zip(on, on, strict=True), *[(0, None)] * UNITS])
        for on in product((0, 1), repeat=UNITS)
    )
    best_usd = min(one.fun for one in tried if one.success)
    np.testing.assert_allclose(solution[:UNITS], solution[:UNITS].round(), atol=1e-6)
    assert relaxed_usd < best_usd - 1e-6 < cost @ solution < best_usd / (1 - gap) + 1e-6
    assert cost @ lp.solve(highs) == pytest.approx(relaxed_usd)


def test_it_gives_no_answer_that_it_has_not_proved(monkeypatch):
    highs, *_, most_mw = one_hour(0, 1.1)
    assert small_search.search(highs, np.arange(UNITS), most_mw, 0) is None
    monkeypatch.setattr(small_search, "_MOST_NODES", 3)
    assert small_search.search(one_hour(0, 0.55)[0], np.arange(UNITS), most_mw, 0) is None
