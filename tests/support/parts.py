"""Plug-ins that replace one part of our aggregator."""

import numpy as np

from hvactwin.extend import Commands, Offer, thermostat_kw


class SmallOffer:
    def __init__(self, fleet, outlook):
        self.offer = Offer.box(outlook.basis, fleet.total_mw(thermostat_kw(fleet, outlook)), -0.5, 0.5)


class ForecastBaseline:
    """It ignores what it measures."""

    def __init__(self, fleet, outlook):
        self.forecast_mw = fleet.total_mw(thermostat_kw(fleet, outlook))

    def baseline_mw(self, step, measured):
        return self.forecast_mw[step]


class WarmerEachDay:
    """Whatever the call, it sets every home 0.25 K further back than on the day before."""

    def __init__(self, fleet, outlook):
        self.days = 1

    def command(self, step, measured, estimate, call):
        return Commands(setpoint_c=estimate.setpoint_c + 0.25 * self.days)

    def state_at_midnight(self):
        return {"days": self.days + 1}

    def resume(self, state):
        self.days = int(state["days"])


class Idle:
    def __init__(self, fleet, outlook):
        self.homes = len(fleet)

    def command(self, step, measured, estimate, call):
        estimate.air_c[:] = 99  # which must be a copy
        return np.full(self.homes, np.nan)


class TooFew(Idle):
    def command(self, step, measured, estimate, call):
        return Commands(setpoint_c=np.zeros(2))
