"""LP (20) as the paper states it: the slow reference for the fast fit."""

import numpy as np

from hvactwin.controllers.aggregator.flexibility.polytope import Polytope
from hvactwin.controllers.aggregator.methods.affine_fit import scale_to_fit
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import RunError
from hvactwin.core.interrupts import interruptible


def suggest_by_lp(unit: Polytope, base: Polytope, weights: Floats, slot: Ints) -> Floats:
    """The best Γ under the Farkas conditions (17) that is causal by ``slot``, to within the solver's tolerance."""
    import cvxpy as cp

    unit_rows, base_rows = np.vstack([unit.rows, -unit.rows]), np.vstack([base.rows, -base.rows])
    unit_limit, base_limit = (np.r_[1 + one.centre, 1 - one.centre] for one in (unit, base))
    gain, shift = cp.Variable((unit.size, unit.size)), cp.Variable(unit.size)
    multipliers = cp.Variable((len(unit_rows), len(base_rows)), nonneg=True)
    constraints = [
        multipliers @ base_rows == unit_rows @ gain,
        multipliers @ base_limit + unit_rows @ shift <= unit_limit,
    ]
    allowed = slot[:, None] >= slot
    if not allowed.all():
        constraints.append(gain[~allowed] == 0)
    value = unit.radius_kw[:, None] * weights[:, :-1]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(value / max(value.max(), 1e-300), gain))), constraints)
    try:
        interruptible(
            lambda: problem.solve(cp.HIGHS, threads=1, highs_options={"solver": "ipm", "run_crossover": "off"})
        )
    except cp.SolverError as error:
        raise RunError(f"HiGHS failed on a building's LP: {error} Use aggregation.method=affine.") from error
    if gain.value is None:
        raise RunError(f"A building's LP ended as {problem.status}. Use aggregation.method=affine.")
    return np.asarray(gain.value)


def certified_by_lp(unit: Polytope, base: Polytope, weights: Floats, slot: Ints, suggestion: Floats) -> Floats:
    """Scale and shift any suggested Γ into a causal map whose image lies inside the building's set."""
    gain = suggestion * (slot[:, None] >= slot)
    return scale_to_fit(unit, gain, base.reach(unit.rows @ gain), weights)
