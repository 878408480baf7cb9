"""The base classes of a power system component, and of its day-ahead and real-time models.

A component is a set of assets at buses. Left alone it injects ``base_mw``. The operator can move that by its
*adjustments*, each between zero and ``limits_mw`` and at a price. For many assets this is all: the day-ahead
variables, the real-time columns and the settlement below follow from it. One with constraints of its own
subclasses ``DayAheadModel`` and ``RealTimeModel`` in its file. Either way it is listed in ``KINDS``, and the
balance, the line limits and the solver's cuts then take it in.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from cvxpy import Constraint, Expression, Variable
from highspy import Highs
from scipy import sparse

from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.accounts import Account, Outcome
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.market import Conditions, System
from hvactwin.core.messages import Report
from hvactwin.core.rules import Need


@dataclass(frozen=True)
class Adjustment:
    """One way to move the injection of each asset."""

    name: str  # its key in ``Dispatch.settings_mw``
    sign: int  # 1 if it adds to the injection, -1 if it takes from it
    usd_per_mwh: float | Floats
    cost: str  # the part of the cost that it is booked under
    in_schedule: bool = False  # the schedule may use it too, as slack, under this name in ``plan.csv``


class Component:
    bus: Ints  # of each asset
    adjustments: tuple[Adjustment, ...]
    firm = True  # its adjustments can be counted on when the forecast fails
    column: str | None = None  # the column of the output tables that its whole injection adds to

    def __init__(self, system: System) -> None:
        self.system = system

    @classmethod
    def of(cls, system: System) -> list[Self]:
        return [cls(system)]

    @cached_property
    def placement(self) -> Floats:
        """Buses by assets: where an asset's injection goes."""
        return self.system.grid.placement(self.bus)

    def base_mw(self, conditions: Conditions) -> Floats:
        """Each asset's injection before any adjustment, with the leading axes of ``conditions``."""
        return np.zeros((*conditions.load_mw.shape[:-1], len(self.bus)))

    def limits_mw(self, conditions: Conditions) -> Sequence[float | Floats]:
        """The upper limit of each adjustment, in a shape that broadcasts to that of ``base_mw``."""
        return ()

    def day_ahead(self, cases: Cases) -> "DayAheadModel":
        return DayAheadModel(self, cases, self.limits_mw(cases.conditions))

    def real_time(self, horizon: Horizon, model: lp.Builder) -> "RealTimeModel":
        return RealTimeModel(self, horizon, model, [0.0] * len(self.adjustments))

    def moved_mw(self, outcome: Outcome) -> list[Floats]:
        """The MW of each adjustment in this step. One that the dispatch does not name is zero."""
        return [outcome.dispatch.settings_mw.get(one.name, np.zeros(len(self.bus))) for one in self.adjustments]

    def settle(self, outcome: Outcome) -> Account:
        moved_mw, injection_mw = self.moved_mw(outcome), self.base_mw(outcome.conditions)
        for adjustment, values_mw in zip(self.adjustments, moved_mw, strict=True):
            injection_mw = injection_mw + adjustment.sign * values_mw
        columns_mw = self.bus_columns_mw(outcome) | ({self.column: injection_mw} if self.column else {})
        return Account(injection_mw, self.adjustments_usd(outcome, moved_mw), columns_mw)

    def adjustments_usd(self, outcome: Outcome, moved_mw: Sequence[Floats]) -> dict[str, float]:
        usd, step_h = defaultdict[str, float](float), self.system.basis.day.step_h
        for adjustment, values_mw in zip(self.adjustments, moved_mw, strict=True):
            usd[adjustment.cost] += step_h * float(np.sum(adjustment.usd_per_mwh * values_mw))
            if adjustment.in_schedule and not self.system.rules.production_costs:
                slack_mw = outcome.plan.total_mw(adjustment.name)[outcome.step]
                usd["schedule_slack"] += step_h * self.system.dearest_usd_per_mwh * slack_mw
        return dict(usd)

    def bus_columns_mw(self, outcome: Outcome) -> dict[str, Floats]:
        """What the component adds to the columns of ``buses.csv`` and ``system.csv``."""
        return {}


class Injection(NamedTuple):
    """Each asset injects ``to_cases @ variable`` times ``scale``; the rows are those of all cases."""

    to_cases: sparse.csr_array
    variable: Variable
    scale: Floats
    placement: Floats

    @property
    def net_scale(self) -> Floats:
        """What a unit of each asset's variable adds to the balance."""
        return np.asarray(self.scale * self.placement.sum(axis=0))


Quantity = TypeVar("Quantity")


class HeldReserve(NamedTuple, Generic[Quantity]):
    """Operating reserve in one direction, by row and asset: as variables, or as an LP's columns."""

    name: str  # in ``Dispatch.other_mw``, before ``_up_mw`` or ``_down_mw``
    sign: int  # 1 if it raises the injection
    mw: Quantity
    response_h: float = 0.0
    regulates: bool = True

    def meets(self, need: Need) -> bool:
        in_time = self.response_h <= need.response_h and (self.regulates or need.kind != "regulation")
        return in_time and self.sign == need.sign


def up_to(most: Floats) -> Variable:
    return Variable(most.shape, bounds=[np.zeros(most.shape), most])


class DayAheadModel:
    """A component in the unit commitment: variables, named families of constraints, costs and injections.

    A model that gives no ``limits_mw`` states variables of its own in place of the adjustments.
    """

    def __init__(self, component: Component, cases: Cases, limits_mw: Sequence[float | Floats]) -> None:
        self.component, self.cases = component, cases
        self.adjustments = component.adjustments if len(limits_mw) else ()
        self.base_mw = component.base_mw(cases.conditions)
        self.families: dict[str, list[Constraint]] = {}
        self.costs_usd: list[tuple[str, Expression]] = []
        self.injections: list[Injection] = []
        self.reserves: list[HeldReserve[Expression]] = []  # their rows are the scenarios'
        self.deployments: dict[int, Injection] = {}  # by sign: reserve that the lines must be able to carry
        self.adjusted_mw = [self._add(*pair) for pair in zip(self.adjustments, limits_mw, strict=True)]

    def _add(self, adjustment: Adjustment, most_mw: float | Floats) -> Variable:
        cases, placement, ones = self.cases, self.component.placement, np.ones(len(self.component.bus))
        first = 0 if adjustment.in_schedule else cases.schedule_rows
        moved_mw = up_to(np.broadcast_to(most_mw, self.base_mw.shape)[first:])
        self.injections.append(Injection(cases.all_to_all[:, first:], moved_mw, adjustment.sign * ones, placement))
        expected_mwh = cases.expected_h @ moved_mw[cases.schedule_rows - first :]
        self.costs_usd.append((adjustment.cost, expected_mwh @ (adjustment.usd_per_mwh * ones)))
        if adjustment.in_schedule and cases.schedule_rows:
            slack_mwh = cases.system.basis.weights_h @ moved_mw[: cases.size] @ ones
            self.costs_usd.append(("schedule_slack", cases.system.dearest_usd_per_mwh * slack_mwh))
        return moved_mw

    def planned_mw(self) -> dict[str, Floats]:
        """After the solve: what the component adds to the columns of ``plan.csv``, in each step."""
        cases, component, found = self.cases, self.component, dict[str, Floats]()
        injection_mw = cases.planned(self.base_mw).sum(axis=1)
        for adjustment, moved_mw in zip(self.adjustments, self.adjusted_mw, strict=True):
            if adjustment.in_schedule or (component.column and not cases.schedule_rows):
                total_mw = cases.planned(value_of(moved_mw)).sum(axis=1)
                injection_mw = injection_mw + adjustment.sign * total_mw
                found |= {adjustment.name: total_mw} if adjustment.in_schedule else {}
        found |= {component.column: injection_mw} if component.column else {}
        return {column: cases.system.basis.step_means @ values_mw for column, values_mw in found.items()}


def value_of(expression: Expression) -> Floats:
    assert expression.value is not None
    return np.asarray(expression.value)


class News(NamedTuple):
    """The operator's latest information at a step, besides wind and load."""

    reports: Sequence[Report]
    output_mw: Floats  # of each unit, in the step before; NaN where any first output will do
    calls_mw: Floats  # steps by fleets: what the last dispatch meant to call
    stored_mwh: Floats  # in each storage unit, now
    points: Sequence[Floats]  # by fleet: the point of its offer that the last dispatch planned
    is_out: Bools | bool = False  # by unit: it has tripped, and nobody knows when it will be back


class RealTimeModel:
    """A component in a look-ahead problem. ``columns`` holds, for each adjustment, its columns by point and asset."""

    def __init__(
        self, component: Component, horizon: Horizon, model: lp.Builder, limits_mw: Sequence[float | Floats]
    ) -> None:
        self.component = component
        weights_h = np.outer(horizon.weights_h, np.ones(len(component.bus)))
        self.columns = [
            model.columns(0, most_mw, adjustment.usd_per_mwh * weights_h)
            for adjustment, most_mw in zip(component.adjustments, limits_mw, strict=True)
        ]
        # Columns, and the MW that a unit of each asset's column injects.
        self.injections: list[tuple[Ints, Floats]] = [
            (columns, np.full(len(component.bus), float(adjustment.sign)))
            for adjustment, columns in zip(component.adjustments, self.columns, strict=True)
        ]
        self.reserves: list[HeldReserve[Ints]] = []

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions, news: News) -> Floats:
        """Take the forecast for these points, of which the first is now. Returns the injections before adjustment."""
        for columns, most_mw in zip(self.columns, self.component.limits_mw(forecast), strict=True):
            lp.set_bounds(highs, columns[points], 0, most_mw)
        return self.component.base_mw(forecast)

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        """Drop this step's constraints, whose columns are now fixed, and return its settings for the grid."""
        return {
            adjustment.name: solution[columns[step]]
            for adjustment, columns in zip(self.component.adjustments, self.columns, strict=True)
        }
