"""Homes that take set points, and a loop over their day without the grid."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from builders import certain_outlook

from hvactwin.controllers.aggregator.real_time.setpoint_tracking import SetpointTracker
from hvactwin.controllers.aggregator.real_time.tracking import Policy
from hvactwin.core.equipment import ThermostatSpec
from hvactwin.core.messages import Call, Commands
from hvactwin.scenarios.presets import preset_fleet
from hvactwin.sims.models.disturbances import Disturbances
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, known_weather, with_parameter_error

SPEC = ThermostatSpec(reading_step_k=5 / 18, setpoint_step_k=5 / 18, delay_minutes=1)
# A whole run in a few seconds. The paper's rules call on the fleet often.
FIELD = {
    "rules": "paper",
    "aggregation.baseline": "continuous",
    "aggregation.refine": False,
    "time.start": "2020-07-21",
    "time.step_minutes": 15,
    "time.period_minutes": 120,
    "fleets.homes.buildings": 4,
    "fleets.homes.count": 2500,
    "twin.most_homes": 60,
    "dispatch.scenarios": 2,
    "dispatch.gap": 0.05,
}


def changed(fleet, **columns):
    return replace(
        fleet, **{name: np.full(len(fleet), value, getattr(fleet, name).dtype) for name, value in columns.items()}
    )


def some_homes(size, preset="smart-thermostats", seed=0, **columns):
    """Each somewhere in its dead band."""
    fleet = changed(preset_fleet(preset, size, seed, count=1), **columns)
    phase = np.random.default_rng(seed).uniform(-0.5, 0.5, size)
    return replace(fleet, initial_air_c=fleet.initial_air_c + phase * fleet.deadband_k * (fleet.stages > 0))


def live_through(fleet, outlook=None, commands=lambda step, measured: Commands(), spec=None, **disturbances):
    """What happened, as steps by homes."""
    outlook = outlook or certain_outlook()
    setup = FleetSetup(fleet, (1,), Disturbances(**disturbances), thermostats=spec or ThermostatSpec())
    homes, rows = SimulatedFleet(setup, outlook.basis.day), []
    weather = known_weather(outlook.outdoor_c, outlook.ghi_w_per_m2)
    for step in range(outlook.basis.day.steps):
        measured = homes.measure(step, weather(step))
        homes.apply(commands(step, measured))
        rows.append(
            homes.controlled.done._asdict()
            | {f"alone_{name}": values for name, values in homes.alone.done._asdict().items()}
            | {"air_c": homes.controlled.plant.state.air_c, "reading_c": measured.air_c}
            | {"in_force_c": homes.in_force_c, "own_c": homes.setpoint_c, "band_k": homes.band_k}
            | {"online": homes.link.online, "overriding": homes.occupants.overriding, "gain_kw": homes.gain_kw}
        )
    homes.measure(step + 1, weather(step + 1))
    return SimpleNamespace(homes=homes, **{name: np.array([row[name] for row in rows]) for name in rows[0]})


def steered(fleet, call_kw, outlook=None, error=0.2, extra_starts=0.3, plan_kw=0, **disturbances):
    """Our tracker on homes that differ from its model. ``call_kw(step)`` is for each home, and is cut to the report."""
    outlook = replace(outlook or certain_outlook(), feedback=True, guard_k=0.1, sigmas=2.8, thermostats=SPEC)
    outlook, size = replace(outlook, extra_starts=extra_starts), len(fleet)
    known = replace(fleet, initial_air_c=fleet.setpoint_c)
    tracker, calls_kw = SetpointTracker(Policy(known, outlook, np.full(size, True))), []

    def commands(step, measured):
        tracker.observe(step, measured)
        report = tracker.report()
        call_mw = np.clip(call_kw(step) * size / 1000, min(report.least_mw, 0), max(report.most_mw, 0))
        calls_kw.append(1000 * call_mw / size)
        return tracker.command(Call(call_mw, planned_kw=np.zeros(size) + plan_kw))

    truth = with_parameter_error(fleet, error, np.random.default_rng(5))
    day = live_through(truth, outlook, commands, SPEC, **disturbances)
    day.called_kw, day.change_kw = np.array(calls_kw), (day.power_kw - day.alone_power_kw).mean(axis=1)
    day.truth, day.tracker = truth, tracker
    return day
