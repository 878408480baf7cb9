"""A full call of a bid, and when it counts as met. The making of bids and their test both use these rules."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.notices import Notice, over_days
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.fleet_day.samples import Walk, sample_of_case
from hvactwin.scenarios.inputs.case import FleetCase

QUARTER_MINUTES = 15
# Each quarter hour of a call must deliver this share of it.
MET_SHARE = 0.95
# The sign of the change in load.
WAYS = {"lower": -1, "raise": 1}


@dataclass(frozen=True)
class CallableFleet:
    """One fleet from ``only_forecast``, with each day's aggregation. Steps count from the first midnight."""

    case: FleetCase
    aggregations: list[Aggregation]

    @classmethod
    def of(cls, case: FleetCase) -> Self:
        (name,) = case.fleets
        days = (FleetDay.first(case, name, index) for index in range(len(case.days)))
        return cls(case, [day.aggregation(Workers(1)) for day in days])

    def walk(self, purpose: str, sample: int) -> Walk:
        return Walk(sample_of_case(self.case, purpose, sample), self.aggregations)

    @cached_property
    def midnights(self) -> Ints:
        """The steps at which the days of the bids begin, and that at which the last one ends."""
        return np.cumsum([0, *(one.day.steps for one in self.case.days[:-1])])

    @property
    def steps(self) -> int:
        return int(self.midnights[-1])

    @property
    def step_h(self) -> float:
        return self.case.days[0].day.step_h

    @property
    def quarter_steps(self) -> int:
        return QUARTER_MINUTES // self.case.scenario.time.step_minutes

    @property
    def period_steps(self) -> int:
        return self.case.days[0].day.steps_per_period

    @property
    def notices(self) -> list[Notice]:
        """The aggregations' notices, about homes that stay on their thermostats."""
        (name,), days = self.case.fleets, zip(self.case.days[:-1], self.aggregations, strict=False)
        return over_days({str(one.day.date): [n.about(f"Fleet {name}") for n in found.notices] for one, found in days})

    def lead_steps(self, quarters: int) -> int:
        """The steps from the start of an earlier call of this length to the next call; 0 without earlier calls."""
        keys = self.case.scenario.bids
        return (round(keys.rest_hours / self.step_h) + quarters * self.quarter_steps) * keys.earlier_call

    def deliver(self, walk: Walk, call_mw: float, quarters: int) -> Floats:
        """Make a call. Returns the MW in its direction, from the declared baseline, by quarter hour and step.

        Delivery counts as 0 once the share of homes worse off than on their thermostats exceeds ``comfort.risk``.
        """
        delivered_mw = np.zeros((quarters, self.quarter_steps))
        for quarter in delivered_mw:
            quarter[:] = [walk.advance(call_mw)["delivered_mw"] for _ in quarter]
            quarter *= np.sign(call_mw) * (walk.worse_share <= self.case.scenario.comfort.risk)
        return delivered_mw
