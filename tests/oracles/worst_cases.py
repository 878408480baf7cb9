"""The worst that any point of an offer does to each building. The physics is scipy's, not ours."""

import numpy as np
from etp import etp_slopes, integrate
from scipy.linalg import expm

from hvactwin.controllers.aggregator.flexibility.weather_margins import thermostat_kw
from hvactwin.core import lp

POINTS = 5


def split_matrix(aggregation):
    """Building, coefficient, variable of the offer. These methods' splits are linear."""
    return np.stack([aggregation.split(unit) for unit in np.eye(aggregation.offer.size)], axis=2)


def air_response(one, basis):
    """K for each kW of each coefficient, at POINTS instants of every step."""
    system = np.zeros((3, 3))
    for column, unit in enumerate(np.eye(3)):
        system[:2, column] = np.ravel(etp_slopes(one, unit[0], unit[1], 0, unit[2], 0, 0))
    advance, state, rows = expm(system * basis.day.step_h / POINTS), np.zeros((3, basis.size)), []
    for held in np.repeat(basis.step_means, POINTS, axis=0):
        state = advance @ np.vstack([state[:2], held])
        rows.append(state[0])
    return np.array(rows)


def worst_cases(aggregation, every):
    """For each building, by LP over the offer: how far beyond its band it gets at each instant, the same for its
    thermostat, and how far beyond its power limits."""
    fleet, outlook, offer, basis = aggregation.fleet, aggregation.outlook, aggregation.offer, aggregation.outlook.basis
    highs = lp.load(np.zeros(offer.size), offer.bounds, offer.rows, offer.row_bounds, simplex_strategy=4)

    def most(directions):
        found = []
        for direction in directions:
            highs.changeColsCost(offer.size, np.arange(offer.size), -direction / max(np.abs(direction).max(), 1e-30))
            found.append(direction @ lp.solve_patiently(highs))
        return np.array(found)

    baseline_kw = thermostat_kw(fleet, outlook)
    gain_kw = (fleet.internal_gain_kw + fleet.solar_aperture_m2 * outlook.ghi_w_per_m2[:, None] / 1000) / 2
    start = fleet.initial_air_c, fleet.initial_mass_c
    path = integrate(fleet, start, basis.day.step_h, outlook.outdoor_c, baseline_kw, gain_kw, gain_kw, POINTS)
    for row, split in enumerate(split_matrix(aggregation)):
        one = fleet.take(slice(row, row + 1))
        air, offset_k = (air_response(one, basis) @ split)[::every], path[1::every, 0, row] - one.setpoint_c
        power, own_kw = (basis.step_means @ split)[::every], baseline_kw[::every, row]
        yield (
            np.maximum(offset_k + most(air), most(-air) - offset_k) - one.band_k,
            np.abs(offset_k) - one.band_k,
            max((own_kw + most(power) - one.p_max_kw).max(), (one.p_min_kw - own_kw + most(-power)).max())
            / one.p_max_kw[0],
        )
