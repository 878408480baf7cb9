"""The homothet: each building gets a uniformly scaled and shifted copy of the base set."""

import numpy as np

from hvactwin.controllers.aggregator.flexibility.polytope import Polytope
from hvactwin.controllers.aggregator.methods.affine_fit import scale_to_fit
from hvactwin.core.arrays import Floats


def largest_homothet(unit: Polytope, base: Polytope, weights: Floats) -> Floats:
    """The largest uniformly scaled copy of the base. Where the unit has no room, the copy has none either."""
    ratio = np.divide(base.radius_kw, unit.radius_kw, out=np.zeros(unit.size), where=unit.radius_kw > 0)
    return scale_to_fit(unit, np.diag(ratio), base.reach(unit.rows * ratio), weights)
