"""Branch and cut on the persistent relaxation.

HiGHS's own search cannot add rows as it goes, and most of the speed comes from leaving rows out.
"""

import heapq
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from hvactwin.controllers.operator.solver.lazy_lp import LazyLp
from hvactwin.controllers.operator.solver.watching import Watch, report_gap
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Bools, Floats

_WHOLE = 1e-6
_REPORT_EVERY_S = 1.0
# The initial pseudo-cost of a commitment, for each MW of minimum output.
_PRIOR_USD_PER_MW = 20.0

Lp = TypeVar("Lp", bound=LazyLp)


@dataclass(frozen=True, order=True)
class _Node:
    bound_usd: float
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    branch: tuple[int, int, int] | None = field(default=None, compare=False)  # value, slot, unit
    moved: float = field(default=1.0, compare=False)


def _fractional(on: Floats) -> Bools:
    return np.asarray(np.abs(on - on.round()) > _WHOLE)


class BranchAndCut(Generic[Lp]):
    """A search that keeps its incumbent and its lower bound up to date, so that it can be stopped at any time.

    It reports and logs its progress only if it has a ``watch``.
    """

    def __init__(self, relaxation: Lp, watch: Watch | None = None) -> None:
        self.relaxation, self.watch = relaxation, watch
        self.task = "searching"
        self._reported_s = -np.inf
        self.best: Floats | None = None
        self.best_usd = np.inf
        self.bound_usd = -np.inf
        self.timed_out = False
        units = relaxation.units
        prior_usd = _PRIOR_USD_PER_MW * units.p_min_mw + np.abs(units.cost_fixed_usd_per_h) + 1
        # Pseudo-costs: the mean rise of the bound when a commitment is pushed to 0 or to 1.
        self._seen = np.full((2, *relaxation.on.shape), 0.3)
        self._rise_usd = self._seen * prior_usd

    @property
    def commitment(self) -> Floats:
        """The unit commitment of the best plan so far."""
        assert self.best is not None
        return self.best[self.relaxation.on].round()

    def try_commitment(self, on: Floats) -> Floats | None:
        self.relaxation.commit(on, on)
        solution = self.relaxation.solve()
        if solution is not None:
            self._keep(solution)
        return solution

    def complete(self, on: Floats) -> None:
        """Solve the LP with this commitment fixed, even past the deadline, and keep the plan if it is the best."""
        with self.relaxation.until(np.inf):
            self.try_commitment(on)

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """End the search with ``finish`` if time runs out in this block."""
        try:
            yield
        except TimeoutError:
            self.timed_out = True
            if self.best is None:
                fallbacks.note(
                    "time-limit",
                    "The day-ahead solve ran past dispatch.time_limit_s, since it had no plan yet. Raise it.",
                )
            self.finish()

    def finish(self) -> None:
        """Go on, whatever the time, until there is a plan and a true bound, or proof that there is no plan."""
        relaxation = self.relaxation
        with relaxation.until(np.inf):
            if self.best is None:
                self.dive()
            if self.best is None:
                self.close_gap(1.0)
            if self.best is not None and self.bound_usd == -np.inf:
                relaxation.commit(*relaxation.on_bounds)
                self.bound_usd = -np.inf if relaxation.solve() is None else relaxation.objective_usd

    def _keep(self, solution: Floats) -> None:
        if self.relaxation.objective_usd < self.best_usd:
            self.best, self.best_usd = solution, self.relaxation.objective_usd
            self.report()

    def report(self) -> None:
        self._reported_s = time.perf_counter()
        report_gap(self.watch, self.task, self.best_usd, self.bound_usd)

    def dive(self) -> None:
        """Relax and repair: settle the least doubtful half of the fractional commitments, and solve again."""
        relaxation = self.relaxation
        lower, upper = (bound.copy() for bound in relaxation.on_bounds)
        relaxation.commit(lower, upper)
        solution = relaxation.solve()
        if solution is not None:
            self.bound_usd = max(self.bound_usd, relaxation.objective_usd)
        while solution is not None:
            on = solution[relaxation.on]
            open_ = _fractional(on)
            if not open_.any():
                self._keep(solution)
                return
            # A unit too many costs little, and one too few sheds load.
            lower[open_ & (on >= np.median(on[open_]))] = 1
            relaxation.commit(lower, upper)
            solution = relaxation.solve()

    def close_gap(self, gap: float, most_nodes: float = np.inf) -> None:
        """Branch until the gap is proved, best bound first with dives. If that finds no plan, none is feasible.

        It gives up once it has explored ``most_nodes`` with a plan in hand.
        """
        waiting: list[_Node] = []
        node: _Node | None = _Node(self.bound_usd, *self.relaxation.on_bounds)
        known_usd, closed_usd = self.bound_usd, np.inf
        while node is not None:
            open_usd = min(one.bound_usd for one in (node, *waiting[:1]))
            self.bound_usd = max(known_usd, min(closed_usd, self.best_usd, open_usd))
            if self.best is not None and (most_nodes := most_nodes - 1) < 0:
                return
            if time.perf_counter() > self._reported_s + _REPORT_EVERY_S:
                self.report()
            cutoff_usd = self.best_usd - gap * abs(self.best_usd) if self.best is not None else np.inf
            children, bound_usd = self._explore(node, cutoff_usd)
            closed_usd = min(closed_usd, bound_usd)
            if children:
                node = children[0]
                heapq.heappush(waiting, children[1])
            else:
                node = heapq.heappop(waiting) if waiting else None
        self.bound_usd = max(known_usd, min(closed_usd, self.best_usd))

    def _explore(self, node: _Node, cutoff_usd: float) -> tuple[list[_Node], float]:
        """Solve a node and branch by pseudo-cost. Returns its children, and a bound on whatever they leave out."""
        relaxation = self.relaxation
        if node.bound_usd >= cutoff_usd:
            return [], node.bound_usd
        relaxation.commit(node.lower, node.upper)
        solution = relaxation.solve(cutoff_usd)
        value_usd = cutoff_usd if solution is None else relaxation.objective_usd
        if node.branch and np.isfinite(value_usd):
            self._rise_usd[node.branch] += (value_usd - node.bound_usd) / node.moved
            self._seen[node.branch] += 1
        if solution is None or value_usd >= cutoff_usd:
            return [], value_usd
        on = solution[relaxation.on]
        if not _fractional(on).any():
            self._keep(solution)
            return [], value_usd

        # Reduced-cost fixing: a commitment whose reduced cost alone passes the cutoff need not be tried the other way.
        reduced_usd = relaxation.commitment_reduced_costs_usd()
        settled = (np.abs(reduced_usd) > cutoff_usd - value_usd) & ~_fractional(on) & (node.lower < node.upper)
        lower, upper = (np.where(settled, on.round(), bound) for bound in (node.lower, node.upper))
        moves = np.array([on, 1 - on])
        score = np.maximum(moves * self._rise_usd / self._seen, 1e-3).prod(axis=0) * _fractional(on)
        slot, unit = (int(index) for index in np.unravel_index(score.argmax(), on.shape))
        children = []
        for value in (1, 0) if on[slot, unit] > 0.5 else (0, 1):
            child = _Node(value_usd, lower.copy(), upper.copy(), (value, slot, unit), moves[value, slot, unit])
            child.lower[slot, unit] = child.upper[slot, unit] = value
            children.append(child)
        return children, cutoff_usd if settled.any() else np.inf
