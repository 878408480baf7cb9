"""The DC optimal power flow of one hour, as a plain LP."""

import numpy as np
from scipy.optimize import linprog


def dispatch_usd_per_h(grid, load_mw, susceptance=None):
    """The cheapest dispatch for linear costs, stated in angles."""
    units, lines, incidence = grid.generators, grid.branches, grid.incidence
    flow = (grid.susceptance_mw_per_rad if susceptance is None else susceptance)[:, None] * incidence
    no_units = np.zeros((len(lines), len(units)))
    return linprog(
        np.r_[units.cost_linear_usd_per_mwh, np.zeros(len(grid.buses))],
        A_ub=np.block([[no_units, flow], [no_units, -flow]]),
        b_ub=np.tile(lines.limit_mw, 2),
        A_eq=np.hstack([grid.placement(units.bus), -incidence.T @ flow]),
        b_eq=load_mw * grid.load_share,
        bounds=[
            *zip(units.p_min_mw, units.p_max_mw, strict=True),
            (0, 0),
            *[(None, None)] * (len(grid.buses) - 1),
        ],
    ).fun
