"""Small cases that the tests share."""

import json
import os
import signal
import subprocess
import sys
import time
from datetime import date

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from hvactwin.controllers.aggregator.outlook import Outlook
from hvactwin.core.basis import Basis
from hvactwin.core.day import Day
from hvactwin.core.fleet import Fleet

# A whole run in a few seconds.
SMALL = {
    "time.start": "2020-07-21",
    "fleets.houses.buildings": 6,
    "fleets.houses.count": 1500,
    "dispatch.scenarios": 2,
    "dispatch.gap": 0.02,
}

# For tests of the loop itself, which need no tight offer.
QUICK = SMALL | {"aggregation.refine": False, "time.step_minutes": 15}


# For tests of files and messages: a whole run in about a second.
TINY = QUICK | {"time.period_minutes": 240, "time.step_minutes": 60, "fleets.houses.buildings": 3}


def random_fleet(random, size, stiff=None, heating=None):
    """Sizes 100 times apart, stiff and slow, heating and cooling, some undersized, some with a least power."""

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    scale = spread(1, 100)
    stiff = random.random(size) < 0.5 if stiff is None else np.full(size, stiff)
    heating = random.random(size) < 0.5 if heating is None else np.full(size, heating)
    setpoint_c, p_max_kw = np.where(heating, 34, 22) + random.uniform(-2, 2, size), scale * spread(0.7, 6)
    return Fleet(
        id=np.array([f"b{number}" for number in range(size)], dtype=object),
        ua_kw_per_k=scale * spread(0.2, 0.8),
        hm_kw_per_k=scale * np.where(stiff, spread(3, 12), spread(0.2, 1)),
        ca_kwh_per_k=scale * np.where(stiff, spread(0.2, 0.7), spread(1, 4)),
        cm_kwh_per_k=scale * spread(2, 8),
        cop=spread(2, 4),
        mass_fraction=random.choice([0, 0.1, 0.4], size),
        p_min_kw=p_max_kw * random.choice([0, 0, 0.15], size),
        p_max_kw=p_max_kw,
        setpoint_c=setpoint_c,
        band_k=spread(0.5, 2.5),
        count=random.choice([1.0, 20.0], size),
        heating=heating,
        internal_gain_kw=scale * spread(0.1, 1),
        solar_aperture_m2=scale * spread(0.1, 3),
        initial_air_c=setpoint_c + random.uniform(-0.3, 0.3, size),
        initial_mass_c=setpoint_c + random.uniform(-0.3, 0.3, size),
    )


def certain_outlook(kind="spline", mean_c=28.0, swing_k=5.0, **day):
    """A smooth day with no forecast error and no feedback."""
    basis = Basis(Day(date(2020, 7, 15), **day), kind)
    hours = basis.day.instants_h
    sun = 800 * np.maximum(np.sin((hours[:-1] - 6) * np.pi / 12), 0)
    return Outlook(basis, mean_c + swing_k * np.cos((hours - 15) * np.pi / 12), sun, np.zeros((len(hours), 1)))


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


def cli(*words, cwd=None, **environment):
    command = [sys.executable, "-m", "hvactwin", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=os.environ | environment)


def started(folder, keys, *options, scenario="houses"):
    words = [sys.executable, "-m", "hvactwin", "run", scenario, "--out", folder, *as_options(keys), *options]
    # A test runner may have been started with Ctrl-C ignored.
    return subprocess.Popen(
        words, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    )


def wait_for(path, process):
    while not (path.exists() and path.stat().st_size):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def warnings_of(run):
    return "\n".join(run.summary["warnings"])


def as_options(overrides):
    return [part for key, value in overrides.items() for part in ("--set", f"{key}={json.dumps(value)}")]


def assert_same_tables(first, second, names=("system", "generators", "fleets", "lines", "plan", "buildings")):
    for name in names:
        pd.testing.assert_frame_equal(first.table(name), second.table(name), check_exact=True)
