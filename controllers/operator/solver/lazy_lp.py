"""What our search needs of any unit commitment: its LP relaxation, to which rows are added as solutions break them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import highspy
import numpy as np

from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import RunError
from hvactwin.core.grid import Generators


class LazyLp:
    highs: highspy.Highs
    units: Generators
    on: Ints  # the columns that must be 0 or 1, by time and unit
    on_bounds: tuple[Floats, Floats]
    separators: list[Callable[[Floats], int]]  # each adds rows that a solution breaks, and counts them
    deadline_s: float

    @property
    def objective_usd(self) -> float:
        return float(self.highs.getObjectiveValue())

    @contextmanager
    def until(self, deadline_s: float) -> Iterator[None]:
        """Use another deadline within this block."""
        usual_s, self.deadline_s = self.deadline_s, deadline_s
        try:
            yield
        finally:
            self.deadline_s = usual_s

    def commit(self, lower: Floats, upper: Floats) -> None:
        lp.set_bounds(self.highs, self.on, lower, upper)

    def solve(self, cutoff_usd: float = np.inf) -> Floats | None:
        """The optimum under every row; None if none costs less than the cutoff. Raises ``TimeoutError``."""
        highs, status = self.highs, highspy.HighsModelStatus
        highs.setOptionValue("objective_bound", cutoff_usd)
        afresh = False
        while True:
            if (left_s := self.deadline_s - time.monotonic()) <= 0:
                raise TimeoutError
            # HiGHS measures its limit over all the solves of a model.
            highs.setOptionValue("time_limit", highs.getRunTime() + left_s)
            solution = lp.solve(highs)
            ended = highs.getModelStatus()
            if ended == status.kTimeLimit:
                raise TimeoutError
            if ended in (status.kInfeasible, status.kUnboundedOrInfeasible, status.kObjectiveBound):
                return None
            if solution is None and afresh:
                raise RunError(f"HiGHS failed on a unit commitment: {highs.modelStatusToString(ended)}.")
            if afresh := solution is None:
                highs.clearSolver()
            elif solution is not None and not sum(add(solution) for add in self.separators):
                return solution

    def commitment_reduced_costs_usd(self) -> Floats:
        return np.asarray(np.array(self.highs.getSolution().col_dual)[self.on])

    def add_lazy_rows(self) -> None:
        """Those that can be listed ahead, for a search that cannot add rows as it goes."""
