"""A component that is stated here, and nowhere in the product, takes part in everything."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import TINY, bare_system, solve_settings

from hvactwin.controllers.operator import components
from hvactwin.controllers.operator.components.base import Adjustment, Component
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.controllers.operator.day_ahead.plan import plan_day
from hvactwin.controllers.operator.scenarios import make_scenarios
from hvactwin.controllers.operator.solver.search import new_search
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim import planning
from hvactwin.scenarios.cosim.day import DayRun
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.inputs.loading import load_case

BUS, BASE_MW, MOST_MW, USD_PER_MWH = 1, 4.0, 70.0, 3.0


class TieLine(Component):
    """A neighbour who always sends a little, and more for a low price."""

    def __init__(self, system):
        super().__init__(system)
        self.bus = np.array([BUS])
        self.adjustments = (Adjustment("imported_mw", 1, USD_PER_MWH, "imports"),)

    def base_mw(self, conditions):
        return super().base_mw(conditions) + BASE_MW

    def limits_mw(self, conditions):
        return [MOST_MW]


class EndlessTieLine(TieLine):
    def limits_mw(self, conditions):
        return [np.inf]


@pytest.fixture
def add_kind(monkeypatch):
    return lambda kind: monkeypatch.setattr(components, "KINDS", [*components.KINDS, kind])


def coarse_system():
    keys = {"time.period_minutes": 240, "time.step_minutes": 60, "aggregation.basis": "step"}
    return bare_system(**keys, **{"time.start": "2020-07-21"})


def searched(system):
    search = new_search(Commitment(Cases(system, [], make_scenarios(system, [], 3))), time.monotonic() + 100)
    search.close_gap(0)
    return search


@pytest.mark.parametrize("kind", [TieLine, EndlessTieLine])
def test_the_bound_is_that_of_another_solver_which_has_no_cuts(add_kind, kind):
    system = coarse_system()
    without_usd = searched(system).best_usd
    add_kind(kind)
    search = searched(system)
    other = plan_day(system, [], solve_settings(scenarios=3, gap=0, solver="scipy"))
    assert search.bound_usd == pytest.approx(other.solve.objective_usd) == pytest.approx(search.best_usd)
    assert search.best_usd < without_usd - 1000 and other.expected_cost_usd["imports"] > 100


def with_limit(grid, line, limit_mw):
    limits_mw = np.where(np.arange(len(grid.branches)) == line, limit_mw, grid.branches.limit_mw)
    return replace(grid, branches=replace(grid.branches, limit_mw=limits_mw))


def test_the_plan_balances_with_it_and_keeps_a_line_that_it_would_overload(add_kind):
    def scenario_injections_mw(system):
        search = searched(system)
        search.relaxation.matrix.assign(search.best)
        model, grid = search.relaxation.matrix.model, system.grid
        units, (_, wind, load, tie), size = model.units, model.models, system.basis.size
        scheduled_mw = np.tile(units.schedule()[1][::4], (3, 1))
        injection_mw = (scheduled_mw + units.up_mw.value - units.down_mw.value) @ grid.placement(grid.generators.bus).T
        wind_mw, load_mw, *_ = model.cases.conditions
        injection_mw[:, system.wind_bus] += (wind_mw - wind.adjusted_mw[0].value)[size:]
        injection_mw[:, system.load_bus] -= (load_mw - load.adjusted_mw[0].value)[size:]
        injection_mw[:, [BUS]] += BASE_MW + tie.adjusted_mw[0].value
        assert tie.adjusted_mw[0].value.max() > 5
        return injection_mw

    add_kind(TieLine)
    system = coarse_system()
    line = system.grid.shift_factors[:, BUS].argmax()
    free_mw = system.grid.flows_mw(scenario_injections_mw(system))[:, line].max()
    injection_mw = scenario_injections_mw(replace(system, grid=with_limit(system.grid, line, free_mw - 3)))
    np.testing.assert_allclose(injection_mw.sum(axis=1), 0, atol=1e-5)
    assert system.grid.flows_mw(injection_mw)[:, line].max() == pytest.approx(free_mw - 3, abs=1e-4)


@pytest.mark.parametrize("rules", ["paper", "operated"])
def test_real_time_dispatches_it_and_the_grid_settles_it(add_kind, tmp_path, rules):
    add_kind(TieLine)
    case = load_case("houses", TINY | {"time.start": "2020-07-19", "rules": rules})
    midnight = Midnight.first(case)
    day = DayRun(case, 0, midnight, planning.plan(case, 0, midnight, Workers(1)), tmp_path)
    day.run()
    system, buses, units, lines = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("system", "buses", "generators", "lines")
    )
    tie_mw = system.eval("load_mw - shed_mw + hvac_mw - wind_mw + curtailed_mw - thermal_mw + imbalance_mw")
    assert system.imbalance_mw.abs().max() < 0.5
    assert tie_mw.between(BASE_MW - 1e-4, BASE_MW + MOST_MW + 1e-4).all() and tie_mw.max() > BASE_MW + 10
    assert day.record["totals"]["cost_usd.imports"] == pytest.approx(USD_PER_MWH * (tie_mw - BASE_MW).sum(), abs=1e-2)

    grid = case.grid
    net_mw = buses.assign(mw=buses.eval("wind_mw - curtailed_mw + shed_mw - load_mw - hvac_mw"))
    injection_mw = net_mw.pivot(index="time", columns="bus", values="mw").reindex(columns=grid.buses, fill_value=0.0)
    injection_mw += units.power_mw.to_numpy().reshape(len(system), -1) @ grid.placement(grid.generators.bus).T
    injection_mw[grid.buses[BUS]] += tie_mw.to_numpy()
    np.testing.assert_allclose(lines.flow_mw, grid.flows_mw(injection_mw.to_numpy()).ravel(), atol=1e-4)
