"""The ETP model through scipy's integrator, sharing no code with the product."""

import numpy as np
from scipy.integrate import solve_ivp


def etp_slopes(fleet, air_c, mass_c, outdoor_c, power_kw, air_gain_kw, mass_gain_kw):
    """The ETP equations, written out apart from the product's. ``fleet`` has fleet.csv's columns, and ``heating``."""
    heat_kw = np.where(fleet.heating, 1, -1) * fleet.cop * power_kw
    exchange_kw = fleet.hm_kw_per_k * (mass_c - air_c)
    air_kw = fleet.ua_kw_per_k * (outdoor_c - air_c) + exchange_kw + air_gain_kw + (1 - fleet.mass_fraction) * heat_kw
    return air_kw / fleet.ca_kwh_per_k, (
        mass_gain_kw - exchange_kw + fleet.mass_fraction * heat_kw
    ) / fleet.cm_kwh_per_k


def integrate(fleet, start, step_h, outdoor_c, power_kw, air_gain_kw, mass_gain_kw, points=1):
    """scipy's integrator over each step in turn: instants by (air, mass) by buildings, ``points`` to a step."""
    states = [np.array(start, dtype=float)]
    for step, held in enumerate(zip(power_kw, air_gain_kw, mass_gain_kw, strict=True)):

        def slopes(hours, flat, step=step, held=held):
            now_c = outdoor_c[step] + (outdoor_c[step + 1] - outdoor_c[step]) * hours / step_h
            return np.ravel(etp_slopes(fleet, *flat.reshape(2, -1), now_c, *held))

        times_h = np.linspace(0, step_h, points + 1)[1:]
        found = solve_ivp(slopes, (0, step_h), states[-1].ravel(), "DOP853", times_h, rtol=1e-10, atol=1e-10)
        states += list(found.y.T.reshape(points, 2, -1))
    return np.array(states)
