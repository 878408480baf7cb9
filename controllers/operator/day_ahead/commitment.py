"""The two-stage continuous-time stochastic unit commitment (22), put together in cvxpy from the components."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Expression, Variable

from hvactwin.controllers.operator.components import components_of, network
from hvactwin.controllers.operator.components.base import value_of
from hvactwin.controllers.operator.components.fleet.day_ahead import FleetDayAhead
from hvactwin.controllers.operator.components.reserve import day_ahead_reserve
from hvactwin.controllers.operator.components.thermal.day_ahead import ThermalDayAhead
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.core.arrays import Floats
from hvactwin.core.market import PLANNED_COSTS, Plan, Solve
from hvactwin.core.offer import Offer


class Commitment:
    """The model, as named families of constraints and named costs. Line limits stand apart, as most never bind."""

    def __init__(self, cases: Cases) -> None:
        self.cases, self.system = cases, cases.system
        self.models = [component.day_ahead(cases) for component in components_of(cases.system)]
        (self.units,) = (model for model in self.models if isinstance(model, ThermalDayAhead))
        self.fleets = [model for model in self.models if isinstance(model, FleetDayAhead)]
        self.families = {"balance": network.balance(cases, self.models)}
        self.costs_usd: dict[str, Expression] = dict.fromkeys(PLANNED_COSTS, cp.Constant(0.0))
        for model in self.models:
            for name, constraints in model.families.items():
                self.families[name] = self.families.get(name, []) + constraints
            for name, cost_usd in model.costs_usd:
                self.costs_usd[name] = self.costs_usd.get(name, 0.0) + cost_usd
        if cases.system.rules.reserve:
            self.families["operating reserve"], self.costs_usd["reserve_shortfall"] = day_ahead_reserve(
                cases, self.models
            )

    def with_offers(self, offers: Sequence[Offer]) -> "Commitment":
        cases = self.cases
        return Commitment(Cases(self.system, offers, cases.scenarios, cases.given_on, cases.preferred_on))

    def constraints(self) -> list[Constraint]:
        return [constraint for family in self.families.values() for constraint in family]

    def line_limits(self) -> list[Constraint]:
        return network.line_limits(self.system.grid, self.models)

    def variables(self) -> list[Variable]:
        return list({one.id: one for constraint in self.constraints() for one in constraint.variables()}.values())

    def plan(self, solve: Solve) -> Plan:
        """After the solve: the first stage, on the day's steps."""
        cases, means = self.cases, self.system.basis.step_means

        def by_fleet(trajectories: Iterable[Expression], rows: int) -> Floats:
            return np.reshape([value_of(one) for one in trajectories], (len(self.fleets), rows)).T

        raised_mw = np.maximum(by_fleet((fleet.raise_capacity_mw for fleet in self.fleets), cases.size), 0)
        lowered_mw = np.maximum(by_fleet((fleet.lower_capacity_mw for fleet in self.fleets), cases.size), 0)
        change_mw = by_fleet((fleet.call_mw for fleet in self.fleets), cases.scenario_count * cases.size)
        columns_mw = defaultdict[str, Floats](lambda: np.zeros(len(means)))
        for model in self.models:
            for column, values_mw in model.planned_mw().items():
                columns_mw[column] += values_mw
        wind_mw, load_mw, hvac_mw, _ = (cases.planned(values_mw).sum(axis=1) for values_mw in cases.conditions)
        if not cases.schedule_rows:
            hvac_mw = hvac_mw + cases.expected(change_mw).sum(axis=1)
        online_share, scheduled_mw = self.units.schedule()
        return Plan(
            online_share=online_share,
            scheduled_mw=scheduled_mw,
            raise_capacity_mw=means @ raised_mw,
            lower_capacity_mw=means @ lowered_mw,
            call_limits_mw=np.array([-lowered_mw, raised_mw]),
            load_mw=means @ load_mw,
            wind_mw=means @ wind_mw,
            hvac_mw=means @ hvac_mw,
            curtailed_mw=columns_mw["curtailed_mw"],
            shed_mw=columns_mw["shed_mw"],
            wind_scenarios_mw=cases.scenarios.wind_mw,
            probability=cases.probability,
            change_mw=change_mw.reshape(cases.scenario_count, cases.size, len(self.fleets)),
            expected_cost_usd={part: float(value_of(cost)) for part, cost in self.costs_usd.items()},
            solve=solve,
            slot_on=np.round(value_of(self.units.on)),
            other_mw=dict(columns_mw),
        )
