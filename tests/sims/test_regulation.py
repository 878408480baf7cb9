"""Regulation within a step, on the 6-bus network."""

from dataclasses import replace

import numpy as np
import pytest
from builders import bare_system
from scipy.optimize import linprog

from hvactwin.sims.models.regulation import Leeway, regulate

UNIT_BUSES, FARM_BUSES, LOAD_BUSES = np.array([0, 1, 5]), np.array([4]), np.array([2, 3, 4])


@pytest.fixture(scope="module")
def grid():
    return bare_system().grid


def room(bus, least_mw, mw, most_mw):
    return Leeway(bus, *(np.broadcast_to(np.array(one, float), bus.shape) for one in (least_mw, mw, most_mw)))


def injection_mw(units_mw, wind_mw, shed_mw, load_mw):
    return np.bincount(np.r_[UNIT_BUSES, FARM_BUSES, LOAD_BUSES], np.r_[units_mw, wind_mw, shed_mw - load_mw], 6)


def regulated(grid, units, wind, shed_mw, load_mw):
    shedding = room(LOAD_BUSES, 0, shed_mw, load_mw)
    return regulate(grid, injection_mw(units.mw, wind.mw, shedding.mw, load_mw), units, wind, shedding)


@pytest.mark.parametrize(
    ("load_mw", "shed_mw", "expected"),
    [
        (43, 0, [80, 20, 10, 19, 0]),  # a deficit first frees the wind
        (46, 0, [84, 22, 12, 20, 0]),  # and then raises the units by their room
        (39, 0, [78.5, 19.25, 9.25, 10, 0]),  # a surplus lowers the units
        (32, 0, [70, 15, 5, 6, 0]),  # and then curtails
        (52, 12, [90, 25, 15, 20, 6]),  # load is shed only as far as nothing can serve it
    ],
)
def test_the_order_in_which_the_balance_is_closed(grid, load_mw, shed_mw, expected):
    units, wind = room(UNIT_BUSES, [70, 15, 5], [80, 20, 10], [90, 25, 15]), room(FARM_BUSES, 0, 10, 20)
    units_mw, wind_mw, left_mw = regulated(grid, units, wind, shed_mw, np.full(3, load_mw))
    np.testing.assert_allclose([*units_mw, *wind_mw, left_mw.sum()], expected, atol=1e-6)


def test_lines_are_kept_with_the_least_shedding_that_any_redispatch_needs(grid):
    random, corrected = np.random.default_rng(0), 0
    for _ in range(60):
        tight = replace(
            grid, branches=replace(grid.branches, limit_mw=grid.branches.limit_mw * random.uniform(0.3, 0.6))
        )
        load_mw, most_mw = random.uniform(20, 60, 3), random.uniform([120, 10, 5], [200, 60, 30])
        units = room(UNIT_BUSES, 0, most_mw * random.random(3), most_mw)
        wind = room(FARM_BUSES, 0, random.uniform(0, 30), 30)
        done_mw = regulated(tight, units, wind, load_mw * random.choice([0, 0.1]), load_mw)
        injected_mw, limit_mw = injection_mw(*done_mw, load_mw), tight.branches.limit_mw
        assert abs(injected_mw.sum()) < 1e-6 and (np.abs(tight.flows_mw(injected_mw)) <= limit_mw + 1e-5).all()

        flow_per_mw = tight.shift_factors[:, np.r_[UNIT_BUSES, FARM_BUSES, LOAD_BUSES]]
        load_flow_mw, bounds = flow_per_mw[:, 4:] @ load_mw, np.c_[np.zeros(7), np.r_[most_mw, 30, load_mw]]
        lines = np.r_[flow_per_mw, -flow_per_mw], np.r_[limit_mw + load_flow_mw, limit_mw - load_flow_mw]
        least = linprog([0] * 4 + [1] * 3, *lines, np.ones((1, 7)), [load_mw.sum()], bounds)
        assert done_mw[2].sum() == pytest.approx(least.fun, abs=1e-4)
        corrected += least.fun > 1
    assert 5 < corrected < 55
