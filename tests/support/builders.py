"""Small cases that the tests share."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.core.basis import Basis
from hvactwin.core.day import Day
from hvactwin.core.fleet import Fleet
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import day_ahead_settings, system_for
from hvactwin.scenarios.fleet_day.day import aggregation_settings
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.schema import AggregationKeys, DispatchKeys

# For tests of what the paper's rules alone do, and of those that need many calls.
PAPER = {"rules": "paper"}

# A whole run in a few seconds, without the second run.
SMALL = {
    "comparison.without_fleets": False,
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

# With steps and periods that the operator can commit again in.
OPERATED = TINY | {"time.period_minutes": 60, "time.step_minutes": 15}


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


def cli(*words, cwd=None, **environment):
    command = [sys.executable, "-m", "hvactwin", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=os.environ | environment)


def heed_ctrl_c():
    """A test runner may have been started with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def started(folder, keys, *options, scenario="houses"):
    words = [sys.executable, "-m", "hvactwin", "run", scenario, "--out", folder, *as_options(keys), *options]
    return subprocess.Popen(words, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c)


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


def offer_settings(method="affine", responses=0, **keys):
    return replace(aggregation_settings(AggregationKeys(method=method, **keys), 0), responses=responses)


def solve_settings(**keys):
    return day_ahead_settings(DispatchKeys(**keys))


def bare_system(scenario="houses", **keys):
    case = load_case(scenario, {"rules": "paper"} | keys)
    return replace(system_for(case, 0, Midnight.first(case)), fleet_bus={})


def with_units(system, **columns):
    return replace(system, grid=replace(system.grid, generators=replace(system.grid.generators, **columns)))
