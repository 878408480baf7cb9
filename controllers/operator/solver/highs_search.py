"""HiGHS's own MILP search, on a relaxation of ours. It starts slowly, but its cuts close gaps that branching cannot."""

import time

import highspy
import numpy as np

from hvactwin.controllers.operator.solver.branch_and_cut import BranchAndCut, Lp
from hvactwin.core import lp
from hvactwin.core.market import relative_gap

# HiGHS aims for this share of the gap. The rest allows for the cost of rows that the relaxation still lacks.
_SHARE_OF_GAP = 0.9


def close_gap_by_highs(search: BranchAndCut[Lp], gap: float) -> None:
    """Close the gap with HiGHS's MILP solver, adding the rows that its plan breaks. Its bound holds without them."""
    relaxation = search.relaxation
    while search.best is None or relative_gap(search.best_usd, search.bound_usd) > gap + 1e-9:
        if (left_s := relaxation.deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        relaxation.add_lazy_rows()
        relaxation.commit(*relaxation.on_bounds)
        milp = lp.copy_of(relaxation.highs, mip_rel_gap=_SHARE_OF_GAP * gap, time_limit=left_s)
        lp.set_whole(milp, relaxation.on)
        if search.best is not None:
            on = search.commitment.ravel().tolist()
            milp.setSolution(len(on), relaxation.on.ravel().astype(np.int32), on)
        lp.solve(milp, searches=True)
        status, rows = milp.getModelStatus(), relaxation.highs.getNumRow()
        if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
            search.bound_usd = max(search.bound_usd, milp.getInfo().mip_dual_bound)
        if (found := lp.incumbent(milp)) is not None:
            search.complete(found[relaxation.on].round())
        search.bound_usd = min(search.bound_usd, search.best_usd)
        search.report()
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise TimeoutError
        if relaxation.highs.getNumRow() == rows:
            return
