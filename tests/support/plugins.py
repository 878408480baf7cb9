"""Plug-ins for the tests, good and bad."""

import os
from copy import deepcopy
from dataclasses import is_dataclass, replace

import numpy as np

from hvactwin.extend import (
    Commands,
    Dispatch,
    Draw,
    EtpBuildings,
    LookAheadOperator,
    Offer,
    Reading,
    Report,
    State,
    thermostat_kw,
)


class Idle:
    def __init__(self, fleet, outlook):
        self.fleet, self.size = fleet, len(fleet)
        self.offer = Offer.box(outlook.basis, fleet.total_mw(thermostat_kw(fleet, outlook)))

    def report(self, step, measured):
        return Report(self.offer.baseline_mw[step])

    def command(self, step, call):
        return np.full(self.size, np.nan)


class TooFewCommands(Idle):
    def command(self, step, call):
        return np.zeros(self.size - (step == 7))


class NoReport(Idle):
    def report(self, step, measured):
        return {"baseline_mw": 1}


class TrustsTheForecast(LookAheadOperator):
    def forecast(self, step, reading):
        wind_mw, load_mw = super().forecast(step, reading)
        wind_mw[1:] = self.system.wind_forecast_mw[step + 1 :]
        return wind_mw, load_mw


class EveryStep(LookAheadOperator):
    every_step_h = 26


class Meddles(Idle):
    """Offers nothing, but runs every unit flat out."""

    def command(self, step, call):
        return self.fleet.p_max_kw


class NotANumber(LookAheadOperator):
    def dispatch(self, step, reading, reports):
        dispatch, calls = super().dispatch(step, reading, reports)
        return Dispatch(
            dispatch.power_mw * (np.nan if step == 3 else 1), dispatch.curtailed_mw, dispatch.shed_mw
        ), calls


class OneNode:
    """All the heat capacity in the air, stepped by Euler's method."""

    def __init__(self, fleet, step_h):
        self.fleet, self.k_per_kw = fleet, step_h / (fleet.ca_kwh_per_k + fleet.cm_kwh_per_k)
        self.state = State(fleet.initial_air_c, fleet.initial_air_c)

    def begin_step(self, outdoor_c, ghi_w_per_m2):
        fleet, air_c = self.fleet, self.state.air_c
        self.drift_c = air_c + self.k_per_kw * (fleet.ua_kw_per_k * (outdoor_c - air_c) + fleet.internal_gain_kw)
        return np.clip((fleet.setpoint_c - self.drift_c) / (self.k_per_kw * fleet.heat_per_kw), 0, fleet.p_max_kw)

    def end_step(self, power_kw, outdoor_c):
        self.state = State(*[self.drift_c + self.k_per_kw * self.fleet.heat_per_kw * power_kw] * 2)


class Raises(EtpBuildings):
    steps = 0

    def end_step(self, power_kw, outdoor_c):
        self.steps += 1
        if self.steps == 10:
            self.fail()
        super().end_step(power_kw, outdoor_c)

    def fail(self):
        raise ZeroDivisionError("on purpose")


class Dies(Raises):
    def fail(self):
        os._exit(9)


def scribble(thing):
    """Overwrite every array of numbers that can be reached from here, and whatever it is a view of."""
    if isinstance(thing, np.ndarray):
        while isinstance(thing.base, np.ndarray):
            thing = thing.base
        if thing.dtype.kind == "f" and thing.flags.writeable:
            thing[...] = 1.0
    elif isinstance(thing, list | tuple):
        for part in thing:
            scribble(part)
    elif is_dataclass(thing):
        scribble(list(vars(thing).values()))


class ScribblingAggregator(Idle):
    def __init__(self, fleet, outlook):
        super().__init__(fleet, outlook)
        self.baseline_mw, self.offer = self.offer.baseline_mw.copy(), deepcopy(self.offer)
        scribble((fleet, outlook))

    def report(self, step, measured):
        scribble((measured, self.offer))
        return Report(self.baseline_mw[step])


class ScribblingOperator(LookAheadOperator):
    def __init__(self, system, offers, plan):
        super().__init__(*deepcopy((system, offers, plan)))
        scribble((system, offers, plan))


class ScribblingBuildings(EtpBuildings):
    def __init__(self, fleet, step_h):
        super().__init__(deepcopy(fleet), step_h)
        scribble(fleet)

    def end_step(self, power_kw, outdoor_c):
        super().end_step(power_kw, outdoor_c)
        scribble(power_kw)


class HidesItsShedding(LookAheadOperator):
    def dispatch(self, step, reading, reports):
        dispatch, calls = super().dispatch(step, reading, reports)
        return replace(dispatch, shed_mw=0 * dispatch.shed_mw), calls


class HidesItsCurtailment(LookAheadOperator):
    def dispatch(self, step, reading, reports):
        dispatch, calls = super().dispatch(step, reading, reports)
        return replace(dispatch, curtailed_mw=0 * dispatch.curtailed_mw), calls


class FlatOut(Idle):
    def command(self, step, call):
        return np.full(self.size, 1e3)


class RebuildsItsDispatch(LookAheadOperator):
    """As one written for version 0.1.0 would: it passes on only the fields that it knows."""

    def dispatch(self, step, reading, reports):
        dispatch, calls = super().dispatch(step, Reading(reading.wind_mw, reading.load_mw), reports)
        return Dispatch(dispatch.power_mw, dispatch.curtailed_mw, dispatch.shed_mw), calls


class FailsWithoutReserve(LookAheadOperator):
    def __init__(self, system, offers, plan):
        if not offers[0].most_mw.any() and not os.path.exists("mended"):  # noqa: PTH110
            raise ZeroDivisionError("on purpose")
        super().__init__(system, offers, plan)


class Boasts(Idle):
    """Sells 8 MW either way, reports half of that, and never moves."""

    def __init__(self, fleet, outlook):
        super().__init__(fleet, outlook)
        self.offer = Offer.box(outlook.basis, self.offer.baseline_mw, -8, 8)

    def report(self, step, measured):
        return Report(self.offer.baseline_mw[step], -4, 4)


class Weary:
    """A home model that draws half of what it is told, and counts its minutes over midnight."""

    def __init__(self, fleet, step_h):
        self.fleet, self.minutes = fleet, 0
        self.state = State(fleet.initial_air_c, fleet.initial_mass_c)

    def run_minute(self, commands, outdoor_c, ghi_w_per_m2):
        self.minutes += 1
        self.state = State(commands.setpoint_c, np.full(len(self.fleet), self.minutes / 1000))
        power_kw = np.where(np.isnan(commands.power_kw), 1.0, commands.power_kw / 2)
        return Draw(power_kw, power_kw / self.fleet.p_max_kw)

    def state_at_midnight(self):
        return {"minutes": self.minutes}

    def resume(self, state):
        self.minutes = int(state["minutes"])


class Overrun(Weary):
    def run_minute(self, commands, outdoor_c, ghi_w_per_m2):
        return Draw(np.ones(len(self.fleet)), np.full(len(self.fleet), 60.0))


class OneKilowatt(Idle):
    def command(self, step, call):
        return np.ones(len(self.fleet))


class WarmerEachDay(Idle):
    days = 0

    def command(self, step, call):
        return Commands(setpoint_c=self.fleet.setpoint_c + (self.days + 1) / 2)

    def state_at_midnight(self):
        return {"days": self.days + 1}

    def resume(self, state):
        self.days = state["days"]
