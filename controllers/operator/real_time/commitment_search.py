"""Finds a commitment for a look-ahead problem, and proves it to be within the gap of the best.

The LP relaxation leaves only a few units partly on, so the search starts with those. It takes in the others only if
that does not bring it within the gap of the relaxation's bound.
"""

from typing import NamedTuple

import highspy
import numpy as np

from hvactwin.controllers.operator.real_time.look_ahead import LookAhead
from hvactwin.core import fallbacks, lp
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.rules import RecommitRule

# The few units are searched to this share of the gap, or else the solver's path would choose among the near ties. That
# is worth no more than so many nodes.
_FINER, _MOST_NODES = 0.1, 100
# At this size HiGHS's heuristics, restarts and strong branching take longer than the search that they shorten.
_SMALL_MILP = {
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


class _Found(NamedTuple):
    usd: float
    solution: Floats


class CommitmentSearch:
    """One serves all the problems of a day. ``running`` are a problem's columns that must be 0 or 1, units last."""

    def __init__(self, rule: RecommitRule) -> None:
        self._rule = rule
        # Each solve costs as much as the first, so a line that was once overloaded is limited from the start.
        self._busy_lines: Bools | bool = False

    def best(self, problem: LookAhead, running: Ints, preferred: Floats | None = None) -> Floats | None:
        """The ``preferred`` values are kept unless others are better by more than the gap. None if time ran out."""
        problem.network.add_lines(problem.highs, self._busy_lines)
        if (relaxed := self._solve(problem, running, 0, 1)) is None:
            return None
        best = None if preferred is None else self._solve(problem, running, preferred, preferred)
        on = relaxed.solution[running]
        whole = (np.abs(on - on.round()) < 1e-6).all(axis=0)
        gap, lower = self._rule.gap, whole * on.round()
        for bounds, options in (
            ((lower, lower + ~whole), {"mip_rel_gap": _FINER * gap, "mip_max_nodes": _MOST_NODES}),
            ((0, 1), {"mip_rel_gap": gap}),
        ):
            cutoff_usd = best.usd - gap * abs(best.usd) if best else np.inf
            if relaxed.usd >= cutoff_usd:
                break
            found = (
                relaxed
                if whole.all()
                else self._solve(problem, running, *bounds, options | {"objective_bound": cutoff_usd})
            )
            best = found if found and found.usd < cutoff_usd else best
        return best.solution if best else None

    def _solve(
        self,
        problem: LookAhead,
        running: Ints,
        lower: Floats | int,
        upper: Floats | int,
        milp_options: dict[str, float] | None = None,
    ) -> _Found | None:
        """Within the line limits. Without ``milp_options`` it is an LP."""
        lp.set_bounds(problem.highs, running, lower, upper)
        while True:
            highs = problem.highs
            if milp_options:
                # A copy, so that the next line limits still meet an LP.
                highs = lp.copy_of(highs, time_limit=self._rule.time_limit_s, **milp_options, **_SMALL_MILP)
                lp.set_whole(highs, running)
            solution = lp.solve(highs, searches=bool(milp_options))
            if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
                text = "Committing again reached dispatch.recommit_time_limit_s. Raise it, or dispatch.gap."
                fallbacks.note("time-limit", text)
            if solution is None and milp_options:
                solution = lp.incumbent(highs)
            if solution is None:
                return None
            self._busy_lines |= problem.network.overloaded(solution).any(axis=0)
            if not problem.network.add_lines(problem.highs, self._busy_lines):
                return _Found(highs.getObjectiveValue(), solution)
