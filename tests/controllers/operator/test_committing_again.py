"""The commitment during the day."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from builders import OPERATED, with_units
from scipy import optimize

from hvactwin.controllers.operator.forecasts import Forecaster
from hvactwin.controllers.operator.real_time.commitment_search import CommitmentSearch
from hvactwin.controllers.operator.real_time.initial_state import settled
from hvactwin.controllers.operator.reserve_sizing import NetLoadMisses
from hvactwin.core import lp
from hvactwin.core.offer import Offer
from hvactwin.core.orders import Orders
from hvactwin.core.unit_limits import UnitLimits
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import system_for
from hvactwin.scenarios.inputs.loading import load_case


@pytest.fixture(scope="module")
def system():
    case = load_case("houses", OPERATED)
    return system_for(case, 0, Midnight.first(case))


@pytest.mark.parametrize("fleet_mw", [0, 60, 110])
def test_the_search_finds_the_best_of_all_commitments(system, monkeypatch, fleet_mw):
    search, costs_usd = CommitmentSearch.best, []

    def beside_brute_force(self, problem, running, preferred=None):
        highs = problem.highs
        problem.network.add_lines(highs, True)
        for on in product([0.0, 1.0], repeat=running.size):
            lp.set_bounds(highs, running.ravel(), on, on)
            costs_usd.append(np.inf if lp.solve(highs) is None else highs.getObjectiveValue())
        lp.set_bounds(highs, running, 0, 1)
        found = search(self, problem, running, preferred)
        costs_usd.insert(0, found @ highs.getLp().col_cost_)
        return found

    monkeypatch.setattr(CommitmentSearch, "best", beside_brute_force)
    settled(system, [Offer.box(system.basis, np.full(system.basis.day.steps, fleet_mw * 1.0))], system.rules.recommit)
    ours_usd, *others_usd = costs_usd
    assert (
        ours_usd == pytest.approx(min(others_usd), rel=system.rules.recommit.gap) and max(others_usd) > 1.1 * ours_usd
    )


def test_a_bottleneck_bounds_the_load_that_can_be_served_as_a_power_flow_does(system):
    grid, available_mw = system.grid, np.array([220.0, 0, 20])
    ((weights, most_mw),) = grid.bottlenecks
    flow_per_mw, limit_mw = (
        grid.flows_mw(grid.against_the_load(grid.placement(grid.generators.bus)).T).T,
        grid.branches.limit_mw,
    )
    served = optimize.linprog(
        -np.ones(3),
        np.r_[flow_per_mw, -flow_per_mw],
        np.tile(limit_mw, 2),
        bounds=np.c_[0 * available_mw, available_mw],
    )
    counted_mw = most_mw + (1 - weights[grid.generators.bus]) @ available_mw
    assert counted_mw == pytest.approx(-served.fun) and counted_mw < available_mw.sum() - 5


def test_a_failed_forecast_includes_the_weather_of_the_fleets(system):
    steps, forecaster = np.array([0, 4, 16]), Forecaster(system)
    idle = Offer.box(system.basis, np.zeros(system.basis.day.steps))
    expected = system.conditions(
        system.wind_forecast_mw[steps], system.load_forecast_mw[steps], np.zeros((3, 1)), np.zeros((3, 0))
    )
    without_mw, with_mw = (
        NetLoadMisses(system, [offer], forecaster, steps).worst_mw(expected, steps)
        for offer in (idle, replace(idle, baseline_mw_per_k=idle.baseline_mw + 10))
    )
    # An error of 1.75 K that is correlated over 6 hours, at 99.9%. It is straight between hours, which smooths it.
    closed_form_mw = 10 * 3.09 * 1.75 * np.sqrt(1 - np.exp(-2 * (steps + 1) / 4 / 6))
    np.testing.assert_allclose(np.sqrt(with_mw**2 - without_mw**2)[1:], closed_form_mw[1:], rtol=0.3)


def test_a_quick_unit_keeps_its_whole_ramp_for_reserve_in_a_long_step(system):
    quick = with_units(system, ramp_mw_per_h=np.array([55, np.inf, 180]))
    limits = UnitLimits.of(quick, Orders(system.basis, np.ones((20, 3))), 10)
    assert limits.rise_mw[-1].tolist() == [55 / 4, 100, 45]
