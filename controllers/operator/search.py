import numpy as np

from hvactwin.core import lp


def first_plan(relaxation):
    x = relaxation.solve()
    if x is None:
        return None
    return x


def search(relaxation, gap, refine):
    h = relaxation.highs
    x = relaxation.solve()
    if x is None:
        return None, None, None, False
    u = relaxation.on.ravel()
    for o in (
        "mip_heuristic_run_rins",
        "mip_heuristic_run_rens",
        "mip_heuristic_run_root_reduced_cost",
        "mip_heuristic_run_feasibility_jump",
        "mip_find_analytic_centre",
        "mip_allow_restart",
        "mip_allow_cut_separation_at_nodes",
    ):
        h.setOptionValue(o, False)
    h.setOptionValue("mip_pscost_minreliable", 0)
    h.setOptionValue("mip_rel_gap", gap)
    bound = relaxation.objective_usd
    on = np.ceil(x[relaxation.on] - 0.3)
    relaxation.commit(on, on)
    y = relaxation.solve()
    if y is None or relaxation.objective_usd > bound * 1.5:
        relaxation.commit(*relaxation.on_bounds)
        h.changeColsIntegrality(len(u), u, np.ones(len(u), np.uint8))
        h.clearSolver()
        x = lp.solve(h)
        bound = h.getInfo().mip_dual_bound
        h.changeColsIntegrality(len(u), u, np.zeros(len(u), np.uint8))
        on = x[relaxation.on].round()
        relaxation.commit(on, on)
        y = relaxation.solve()
    return y, relaxation.objective_usd, bound, True
