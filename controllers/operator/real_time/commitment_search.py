"""Solves a look-ahead unit commitment to within the gap, by the same branch and cut as the day-ahead one."""

import time

import numpy as np

from hvactwin.controllers.operator.real_time.look_ahead import LookAhead
from hvactwin.controllers.operator.solver.branch_and_cut import BranchAndCut
from hvactwin.controllers.operator.solver.highs_search import close_gap_by_highs
from hvactwin.controllers.operator.solver.lazy_lp import LazyLp
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.market import relative_gap
from hvactwin.core.rules import RecommitRule

# The search aims for this share of the gap, or else its path would choose among the near ties.
_FINER = 0.1
# The limit on branching, in nodes times columns. HiGHS's cuts then prove whatever is left of the gap.
_MOST_WORK = 200_000


class _WithinLines(LazyLp):
    def __init__(self, problem: LookAhead, running: Ints, busy_lines: Bools | bool, seconds: float) -> None:
        self.highs, self.units, self.on = problem.highs, problem.horizon.system.grid.generators, running
        self.on_bounds = np.zeros(running.shape), np.ones(running.shape)
        self.separators, self.deadline_s = [self._add_overloaded_lines], time.monotonic() + seconds
        self._network, self.busy_lines = problem.network, busy_lines
        self._network.add_lines(self.highs, busy_lines)

    def _add_overloaded_lines(self, solution: Floats) -> int:
        self.busy_lines = np.asarray(self.busy_lines | self._network.overloaded(solution).any(axis=0))
        return self._network.add_lines(self.highs, self.busy_lines)


class CommitmentSearch:
    """Solves all the commitments of one day, so that a line that was once overloaded is limited from the start."""

    def __init__(self, rule: RecommitRule) -> None:
        self._rule = rule
        self._busy_lines: Bools | bool = False

    def best(self, problem: LookAhead, running: Ints, preferred: Floats | None = None) -> Floats | None:
        """A solution in which ``running`` is 0 or 1, or None if none was found in time.

        The ``preferred`` values are kept unless others are better by more than the gap.
        """
        relaxation = _WithinLines(problem, running, self._busy_lines, self._rule.time_limit_s)
        search, gap, nodes = BranchAndCut(relaxation), self._rule.gap, _MOST_WORK / problem.highs.getNumCol()
        kept, kept_usd = None, np.inf
        try:
            if preferred is not None:
                kept, kept_usd = search.try_commitment(preferred), search.best_usd
            if kept is not None:
                search.close_gap(gap, nodes)
            if kept is None or search.best is not kept:
                search.close_gap(_FINER * gap, nodes)
            close_gap_by_highs(search, gap)
        except TimeoutError:
            text = "An intraday commitment reached dispatch.recommit_time_limit_s. Raise it, or dispatch.gap."
            fallbacks.note("time-limit", text)
        self._busy_lines = relaxation.busy_lines
        return kept if kept is not None and relative_gap(kept_usd, search.best_usd) <= gap else search.best
