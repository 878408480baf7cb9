"""What follows a full call: the snap-back, and the energy that has been moved."""

from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.sims.models.home_records import day_totals
from hvactwin.workflows.bid.calls import CallableFleet

_FOLLOWED_H, _SAMPLES = 6.0, 6


class Aftermath(NamedTuple):
    """The effect of a call per MW called, as a mean over samples."""

    effect: Floats  # by step from the call's start: the load less that of thermostats alone
    borrowed_h: float  # the MWh of heat that is still to be made up after those steps

    def snap_back(self, call_steps: int, quarter_steps: int) -> float:
        """The highest quarter-hour mean of extra load after a cut, per MW called."""
        return max(float(self.effect[call_steps:].reshape(-1, quarter_steps).mean(axis=1).max()), 0)

    def cost_usd(self, usd_per_mwh: Floats, starts: range, step_h: float) -> Floats:
        """The energy cost of 1 MW called at each of ``starts``. Prices wrap around; borrowed heat costs their mean."""
        later_usd_per_mwh = usd_per_mwh.take(np.add.outer(starts, np.arange(len(self.effect))), mode="wrap")
        return np.asarray(step_h * later_usd_per_mwh @ self.effect + self.borrowed_h * usd_per_mwh.mean())


def aftermath(fleet: CallableFleet, start: int, call_mw: float, quarters: int) -> Aftermath:
    steps, effects, borrowed_mwh = quarters * fleet.quarter_steps, [], []
    calls_mw = np.r_[np.full(steps, call_mw), np.zeros(round(_FOLLOWED_H / fleet.step_h))]
    if not call_mw:
        return Aftermath(0 * calls_mw, 0.0)
    for sample in range(_SAMPLES):
        walk = fleet.walk("the aftermath of a bid", sample)
        walk.rest_until(start)
        effects.append([flows["power_mw"] - flows["baseline_mw"] for flows in map(walk.advance, calls_mw)])
        borrowed_mwh.append(day_totals(walk.loop.homes)["borrowed_mwh"])
    return Aftermath(np.mean(effects, axis=0) / abs(call_mw), float(np.mean(borrowed_mwh)) / abs(call_mw))
