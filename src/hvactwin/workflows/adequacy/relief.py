"""A reduced hourly model of what fleets can shed in a shortfall, fast enough for tens of thousands of years.

A few kinds of home stand for each fleet. The state of each is how far calls have moved its air and mass temperatures
from the thermostat's, in K towards discomfort. It follows the ETP model of ``core.thermal``.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import Swing, at_full_capacity, backup_gap_k, need_sign
from hvactwin.controllers.aggregator.flexibility.population import sample_of
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.compiling import cached_njit
from hvactwin.core.cycling import MinuteModel, StepCommands, at_rest
from hvactwin.core.fleet import Fleet
from hvactwin.core.outages import LEAST_SHORTFALL_MW
from hvactwin.core.rebound import AIR_RETURN_H
from hvactwin.core.thermal import State, ThermalModel, node_gain_kw
from hvactwin.core.timetable import Timetable
from hvactwin.scenarios.inputs.case import FleetCase

_BASELINE_ROWS, _CALLED_ROWS = 200, 32
_AIR_KEPT_IN_AN_HOUR = float(np.exp(-1 / AIR_RETURN_H))
# This many hours after the last shortfall, the remaining snap-back is neglected.
_FOLLOWED_H = 24
HOURS_A_YEAR = 8784


class Reach(NamedTuple):
    """The parameters of the reduced model. The last axis of each array is the kind of home."""

    # By hour: the kW that a home can shed, the kW that it can add, its COP, and the K left within its band.
    hourly: Floats
    # One hour's transition. Rows: air and mass. Columns: per K of air, per K of mass, per kW of heat not delivered.
    response: Floats
    mw_per_kw: Floats
    fleet: Ints

    @classmethod
    def of_all(cls, fleets: Sequence[Self]) -> Self:
        numbered = [one._replace(fleet=0 * one.fleet + number) for number, one in enumerate(fleets)]
        return cls(*(np.concatenate(parts, axis=-1) for parts in zip(*numbered, strict=True)))

    def derated(self, responding_share: float, room_share: float = 1.0) -> Self:
        hourly = self.hourly if room_share == 1 else self.hourly * np.array([1, 1, 1, room_share])[:, None]
        return self._replace(hourly=hourly, mw_per_kw=self.mw_per_kw * responding_share)


NO_FLEET = Reach(np.zeros((0, 4, 0)), np.zeros((2, 3, 0)), np.zeros(0), np.zeros(0, dtype=np.int64))


def on_thermostats(case: FleetCase) -> tuple[Floats, Reach]:
    """One fleet's hourly baseline in MW, and its reduced model if every home responded in full."""
    (rows,) = case.fleets.values()
    many, few = sample_of(rows, _BASELINE_ROWS), sample_of(rows, _CALLED_ROWS)
    baseline_mw = many.total_mw(_mean_hours(case, many)[0])
    power_kw, needy_k, band_k = _mean_hours(case, few)
    outdoor_c = np.concatenate([(one.outdoor_forecast_c[1:] + one.outdoor_forecast_c[:-1]) / 2 for one in case.days])
    full_kw, heat_kw = at_full_capacity(few, outdoor_c)
    heat_per_kw = heat_kw / np.maximum(full_kw, 1e-9)
    room_k = np.minimum(band_k, backup_gap_k(few)) - needy_k - Swing(few).needy_k(power_kw * heat_per_kw, heat_kw)
    # A home that cannot hold its set point, or is on strip heat, has nothing to give.
    room_k = np.maximum(room_k - case.scenario.comfort.guard_k, 0) * (power_kw < 0.999 * full_kw)
    shed_kw, spare_kw = np.clip(power_kw - few.p_min_kw, 0, full_kw), np.maximum(full_kw - power_kw, 0)
    model = ThermalModel(few, 1.0)
    response = np.concatenate([model.transition, (model.k_per_kw / few.heat_per_kw)[:, None]], axis=1)
    mw_per_kw = few.count / 1000 * baseline_mw.sum() / max(few.total_mw(power_kw).sum(), 1e-9)
    hourly = np.stack([shed_kw, spare_kw, heat_per_kw, room_k], axis=1)
    return baseline_mw, Reach(hourly, response, mw_per_kw, np.zeros(len(few), dtype=np.int64))


def _mean_hours(case: FleetCase, rows: Fleet) -> Floats:
    """By hour and row, averaged over cycles: the kW, the K by which the air falls short of its set point, the band."""
    model, units = MinuteModel(rows, 60, smooth=True), at_rest(State(rows.initial_air_c, rows.initial_mass_c))
    found = []
    for inputs in case.days:
        timetable, outdoor_c = Timetable(rows, inputs.day), inputs.outdoor_forecast_c
        for hour, ghi_w_per_m2 in enumerate(inputs.ghi_w_per_m2):
            (setpoint_c, band_k), gain_kw = timetable.at(hour), node_gain_kw(rows, ghi_w_per_m2)
            mean_c = round(float(outdoor_c[hour : hour + 2].mean()), 1)
            done, air_c = model.run(units, StepCommands.held(setpoint_c), mean_c, (gain_kw, gain_kw))
            found.append((done.power_kw, np.maximum(need_sign(rows) * (air_c[-1] - setpoint_c), 0), band_k))
    return np.swapaxes(found, 0, 1)


class EventLimits(NamedTuple):
    """A demand response programme's limits. If either is set, there is also at most one event a day."""

    events_per_year: float = np.inf
    hours_per_event: float = np.inf


@cached_njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def relieve(
    spare_mw: Floats,
    added_mw: float,
    hourly: Floats,
    response: Floats,
    mw_per_kw: Floats,
    fleet: Ints,
    events_per_year: float,
    hours_per_event: float,
    day: Ints,
    losses: Floats,
    change_mw: Floats,
) -> Floats:
    """Dispatch the fleets through sampled years. The operator has no foresight, and calls each hour's shortfall.

    Args:
        spare_mw: The available capacity less the load, by sample and hour. ``added_mw`` is more load in every hour.
        hourly, response, mw_per_kw, fleet: A ``Reach``.
        events_per_year, hours_per_event: The ``EventLimits``.
        day: Each hour's day.
        losses: Output, by hour: the number of samples in which load is lost is added to it.
        change_mw: Output, by sample, hour and fleet: the change of load is added to it, unless it is empty.

    Returns:
        Summed over the samples: the MWh that are not served, the days with a loss, the events, and their hours.
    """
    kinds, totals = len(mw_per_kw), np.zeros(4)
    air_k, mass_k, drift_k, least_kw, due_kw = np.zeros((5, kinds))
    is_limited = np.isfinite(events_per_year) or np.isfinite(hours_per_event)
    for sample in range(len(spare_mw)):
        followed_until, called_at, began_at, lost_on, events = -1, -2, -1, -1, 0
        for hour in range(spare_mw.shape[1]):
            margin_mw = spare_mw[sample, hour] - added_mw
            if hour > followed_until:
                if margin_mw >= -LEAST_SHORTFALL_MW:
                    continue
                air_k[:], mass_k[:] = 0.0, 0.0
            least_mw, due_mw = 0.0, 0.0
            for i in range(kinds):
                drift_k[i] = response[0, 0, i] * air_k[i] + response[0, 1, i] * mass_k[i]
                kw_per_k = 1 / (response[0, 2, i] * hourly[hour, 2, i])
                shed_kw, spare_kw, room_k = hourly[hour, 0, i], hourly[hour, 1, i], hourly[hour, 3, i]
                least_kw[i] = min(max((drift_k[i] - room_k) * kw_per_k, -shed_kw), spare_kw)
                due_kw[i] = min(max((drift_k[i] - _AIR_KEPT_IN_AN_HOUR * air_k[i]) * kw_per_k, least_kw[i]), spare_kw)
                least_mw += least_kw[i] * mw_per_kw[i]
                due_mw += due_kw[i] * mw_per_kw[i]
            depth = 0.0
            if due_mw - margin_mw > LEAST_SHORTFALL_MW:
                followed_until = hour + _FOLLOWED_H
                events *= hour // HOURS_A_YEAR == began_at // HOURS_A_YEAR
                goes_on = called_at == hour - 1 and hour - began_at < hours_per_event
                is_too_soon = is_limited and began_at >= 0 and (day[began_at] == day[hour] or called_at == hour - 1)
                may_begin = events < events_per_year and not is_too_soon
                if (goes_on or may_begin) and due_mw - least_mw > LEAST_SHORTFALL_MW:
                    depth, called_at = min((due_mw - margin_mw) / (due_mw - least_mw), 1.0), hour
                    began_at, events = began_at if goes_on else hour, events + (not goes_on)
                    totals[2] += not goes_on
                    totals[3] += 1
            for i in range(kinds):
                change_kw = due_kw[i] + depth * (least_kw[i] - due_kw[i])
                heat_kw = -change_kw * hourly[hour, 2, i]
                mass_k[i] = response[1, 0, i] * air_k[i] + response[1, 1, i] * mass_k[i] + response[1, 2, i] * heat_kw
                air_k[i] = drift_k[i] + response[0, 2, i] * heat_kw
                if len(change_mw):
                    change_mw[sample, hour, fleet[i]] += change_kw * mw_per_kw[i]
            unserved_mw = due_mw + depth * (least_mw - due_mw) - margin_mw
            if unserved_mw > LEAST_SHORTFALL_MW:
                totals[0] += unserved_mw
                totals[1] += day[hour] != lost_on
                losses[hour] += 1
                lost_on = day[hour]
    return totals


def changes_mw(reach: Reach, spare_mw: Floats, day: Ints, limits: EventLimits) -> Floats:
    """The change of load that ``relieve`` dispatches, by sample, hour and fleet."""
    change_mw = np.zeros((*spare_mw.shape, reach.fleet.max() + 1))
    relieve(spare_mw, 0.0, *reach, *limits, day, np.zeros(len(day)), change_mw)
    return change_mw
