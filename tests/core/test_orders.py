from datetime import date

import numpy as np
import pytest
from builders import bare_system, with_units

from hvactwin.core.basis import Basis
from hvactwin.core.day import Day
from hvactwin.core.orders import Orders
from hvactwin.core.unit_limits import UnitLimits


@pytest.mark.parametrize("kind", ["spline", "step"])
@pytest.mark.parametrize("step_minutes", [5, 20, 60])
def test_orders_give_the_plans_own_curve_and_keep_its_durations(kind, step_minutes):
    basis = Basis(Day(date(2020, 7, 15), step_minutes=step_minutes), kind)
    slot_on = np.random.default_rng(1).integers(0, 2, (basis.slots, 4)).astype(float)
    orders, day = Orders.of_slots(basis, slot_on), basis.day
    np.testing.assert_allclose(orders.online_share(day.steps), basis.step_means @ slot_on[basis.slot], atol=1e-11)
    for on in orders.on(day.steps).T:
        assert not (np.diff(np.flatnonzero(np.diff(on))) % day.steps_per_period).any()


def test_a_switch_goes_on_over_midnight():
    basis = Basis(Day(date(2020, 7, 15)))
    today = Orders(basis, np.zeros((12, 1))).revised(283, np.ones((1, 1)))
    tomorrow = Orders(basis, today.for_tomorrow())
    np.testing.assert_array_equal(tomorrow.online_share(20), today.online_share(308)[288:])
    assert 0.3 < tomorrow.online_share(1)[0, 0] < 0.5 and today.next_start_h(277).tolist() == [0.5]


@pytest.mark.parametrize("seed", range(5))
def test_a_unit_that_keeps_under_its_ceiling_can_always_follow_its_orders(seed):
    random, system = np.random.default_rng(seed), with_units(bare_system(), initial_p_mw=np.full(3, np.nan))
    slot_on = np.vstack([np.ones(3), random.random((24, 3)) < 0.7])
    limits, before_mw = UnitLimits.of(system, Orders.of_slots(system.basis, slot_on), 288), np.full(3, np.nan)
    for step in range(288):
        lowest_mw, highest_mw = limits.reachable_mw(step, before_mw)
        assert not (before_mw - lowest_mw > limits.fall_mw[step] + 1e-9).any()
        assert not (highest_mw - before_mw > limits.rise_mw[step] + 1e-9).any()
        assert not (before_mw - highest_mw > limits.fall_mw[step] + 1e-9).any()
        assert (highest_mw <= limits.online_share[step] * system.grid.generators.p_max_mw + 1e-9).all()
        before_mw = highest_mw


@pytest.mark.parametrize("points", [None, np.array([[90, 900], [120, 1200], [150, 1500], [300, 4500.0]])])
def test_fuel_segments_add_up_to_the_curve(points):
    system = with_units(bare_system(), cost_points=(points, None, None))
    units = system.grid.generators
    for share in np.linspace(0, 1, 7):
        excess_mw = share * (units.p_max_mw - units.p_min_mw)
        starts_mw = system.fuel_segments_mw.cumsum(axis=1) - system.fuel_segments_mw
        used_mw = np.clip(excess_mw[:, None] - starts_mw, 0, system.fuel_segments_mw)
        least, whole = (system.fuel_usd_per_h(units.p_min_mw + mw, np.ones(3)) for mw in (0, excess_mw))
        np.testing.assert_allclose(least + (used_mw * system.fuel_lines[1]).sum(axis=1), whole)
