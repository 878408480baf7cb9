"""The whole MILP, handed to any solver that cvxpy knows."""

import time
import warnings
from typing import Any

import cvxpy as cp
import highspy
import numpy as np

from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.core import fallbacks
from hvactwin.core.errors import InputError, RunError, cause_of
from hvactwin.core.interrupts import interruptible


def check_solver(name: str) -> None:
    if name.upper() == cp.HIGHS:
        return
    usable = cp.reductions.solvers.defines.INSTALLED_MI_SOLVERS
    if name.upper() not in usable:
        raise InputError(
            f"dispatch.solver: {name!r} is no installed mixed-integer solver. Use one of {', '.join(usable)}."
        )


def solver_options(solver: str, gap: float, seconds: float) -> dict[str, Any]:
    """The gap and the time limit as each solver's own options; none for a solver that we do not know."""
    known: dict[str, dict[str, Any]] = {
        cp.HIGHS: {"mip_rel_gap": gap, "time_limit": seconds, "threads": 1},
        cp.SCIPY: {"scipy_options": {"mip_rel_gap": gap, "time_limit": seconds}},
        cp.SCIP: {"scip_params": {"limits/gap": gap, "limits/time": seconds}},
        cp.GUROBI: {"MIPGap": gap, "TimeLimit": seconds},
        cp.CPLEX: {"cplex_params": {"mip.tolerances.mipgap": gap, "timelimit": seconds}},
    }
    return known.get(solver, {})


def solve_whole(model: Commitment, solver: str, gap: float, seconds: float) -> tuple[float, float | None] | None:
    """The objective and the solver's bound, with the model's variables set. None if there is no plan at all."""
    constraints = model.constraints() + model.line_limits()
    problem = cp.Problem(cp.Minimize(sum(model.costs_usd.values())), constraints)
    options = solver_options(solver, gap, seconds)
    if not options:
        fallbacks.note(
            "unproved", f"{solver} ran with its own gap and time limit: dispatch.gap and time_limit_s do not reach it."
        )

    def solve() -> None:
        highspy.Highs.resetGlobalScheduler(True)  # or HiGHS refuses a thread count that differs from its last
        problem.solve(solver, canon_backend=cp.SCIPY_CANON_BACKEND, **options)

    ends_s = time.monotonic() + seconds
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            interruptible(solve)
    except Exception as error:
        # Some solvers fail, rather than stop, at their limit. Each raises errors of its own for a licence.
        cause = cause_of(error)
        if "licen" in cause.lower():
            raise RunError(
                f"{solver} refused to run ({cause}). Check its licence, or set dispatch.solver=HIGHS."
            ) from error
        if time.monotonic() >= ends_s:
            raise TimeoutError from error
        raise RunError(
            f"{solver} failed with time to spare ({cause}). "
            "Check its installation and licence, or set dispatch.solver=HIGHS."
        ) from error
    # This is how cvxpy reports Gurobi's time limit when there is no solution yet.
    if problem.status == cp.INFEASIBLE_INACCURATE:
        raise TimeoutError
    if problem.status in cp.settings.INF_OR_UNB:
        return None
    # At a time limit with no incumbent, cvxpy fills the variables with zeros.
    if model.units.on.value is None or max(np.max(row.violation()) for row in constraints) > 1e-3:
        raise TimeoutError
    return float(problem.value), _bound_usd(problem)


def _bound_usd(problem: cp.Problem) -> float | None:
    """The solver's lower bound, or None. It is taken as a distance from the objective, as solvers omit the constant."""
    stats = problem.solver_stats.extra_stats
    if hasattr(stats, "mip_dual_bound"):
        distance_usd = stats.objective_function_value - stats.mip_dual_bound
    elif isinstance(stats, dict) and stats.get("mip_gap") is not None:
        distance_usd = stats["mip_gap"] * abs(problem.value)
    elif isinstance(stats, dict) and "model" in stats:
        distance_usd = stats["model"].getPrimalbound() - stats["model"].getDualbound()
    elif hasattr(stats, "ObjBound"):
        distance_usd = stats.ObjVal - stats.ObjBound
    else:
        return None
    return float(problem.value - distance_usd) if np.isfinite(distance_usd) else None
