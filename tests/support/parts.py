"""Plug-ins that replace one part of our aggregator, or all of it."""

from typing import ClassVar

import numpy as np

from hvactwin.extend import Commands, Offer, Report, thermostat_kw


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


class Overstates:
    """A whole aggregator. It sells 2 MW each way, declares a tenth more than it last drew, and commands nothing."""

    factor = 1.1

    def __init__(self, fleet, outlook):
        self.fleet = fleet
        self.offer = Offer.box(outlook.basis, fleet.total_mw(thermostat_kw(fleet, outlook)), -2, 2)

    def report(self, step, measured):
        drawn_mw = float(self.fleet.total_mw(measured.power_kw)) if step else self.offer.baseline_mw[0]
        return Report(self.factor * drawn_mw, -2, 2, rebound_mw=(self.factor - 1) * drawn_mw)

    def command(self, step, call):
        return np.full(len(self.fleet), np.nan)


class RepeatsItsLastDraw(Overstates):
    factor = 1.0


class Shares:
    """It changes every ideal home's power alike, by a share of the call, whatever that does to comfort."""

    share = 1.0
    heard: ClassVar[list] = []

    def __init__(self, fleet, outlook):
        self.homes = fleet.count.sum()

    def command(self, step, measured, estimate, call):
        self.heard.append((step, call.change_mw))
        return estimate.baseline_kw + 1000 * self.share * call.change_mw / self.homes


class FallsShort(Shares):
    share = 0.94


class Overheats(Idle):
    """The first ``share`` of the homes get no cooling at all."""

    share = 1.0

    def command(self, step, measured, estimate, call):
        return np.where(np.arange(self.homes) < self.share * self.homes, 0, np.nan)


class OverheatsOne(Overheats):
    share = 1e-9
