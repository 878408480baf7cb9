"""Tests any bids by full calls on the scenario's own homes, in samples independent of those that made our bids."""

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.workflows.bid.calls import MET_SHARE, WAYS, CallableFleet

_PURPOSE = "the test of bids"


def calls_met(fleet: CallableFleet, bids_mw: dict[str, Floats], quarters: int, sample: int) -> Bools:
    """Whether each bid is met in one sample, by direction and period. A bid of 0 always is.

    Each call starts at a random step of its period, on its own copy of the simulation. The earlier call is the bid of
    the period in which that call starts; none comes before the first midnight.
    """
    periods, trunk = fleet.steps // fleet.period_steps, fleet.walk(_PURPOSE, sample)
    random = np.random.default_rng(seed_for(fleet.case, f"starts in {_PURPOSE}", sample))
    starts = fleet.period_steps * np.arange(periods) + random.integers(fleet.period_steps, size=periods)
    lead = fleet.lead_steps(quarters)
    met = {way: np.full(periods, True) for way in WAYS}
    for period, start in enumerate(starts.tolist()):
        for way, sign in WAYS.items():
            if not (bid_mw := bids_mw[way][period]):
                continue
            trunk.rest_until(start - lead)
            walk = trunk.branch()
            if start >= lead > 0:
                fleet.deliver(walk, sign * bids_mw[way][(start - lead) // fleet.period_steps], quarters)
            walk.rest_until(start)
            met[way][period] = all(
                fleet.deliver(walk, sign * bid_mw, 1).mean() >= MET_SHARE * bid_mw for _ in range(quarters)
            )
    return np.array(list(met.values()))
