"""The cheapest power for each building at every step, for a known price. It needs no offer and no spline.

A building's power in kW, and its two thermal modes in K of air, are each a filter of one auxiliary series x:

    power[t] = x[t] - (d0 + d1) x[t - 1] + d0 d1 x[t - 2]        mode 0[t] = b0 (x[t] - d1 x[t - 1])

where d is a mode's decay factor over a step, b is the K that a kW adds to it, and mode 1 has 0 and 1 swapped. So
its LP is banded. Within a step the modes run along a convex arc, which lies in the triangle of its ends and the meeting
of its two tangents. Keeping the air of those three points in the band keeps it there at every instant.

Only one constraint couples the buildings: no heat may be borrowed at midnight. Lagrangian relaxation gives it a price.

A home that cycles is planned as its mean over a cycle. Its COP follows the weather, so "power" here is what the unit
would draw for the same heat at the day's mean COP, and its price is scaled to match.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from hvactwin.controllers.aggregator.flexibility import banded_lp
from hvactwin.controllers.aggregator.flexibility.mean_cycle import need_sign
from hvactwin.controllers.aggregator.flexibility.population import sample_of
from hvactwin.controllers.aggregator.flexibility.room import Room, room_of
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, margins
from hvactwin.controllers.aggregator.methods.in_parallel import chunks
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.day import Day
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import State, ThermalModel, held_response_h, hvac_heat, modes
from hvactwin.runtime.workers import Workers

_ROWS_A_JOB = 250
# The size of the sample that gives a first estimate of the price of heat.
_SAMPLED_ROWS = 150
# The search for that price ends at this duality gap, as a share of the saving, or after so many prices.
_GAP, _MOST_PRICES = 1e-3, 30
# The LP's band is widened by the first, since it may have no width. The second is the tolerance of the final check.
_SPARE_K, _ROUNDING_K = 1e-7, 5e-7
_POWER = 0
# A unit rests if it is planned to draw less than this share of its rating.
_RESTING_SHARE = 0.01


class _Answers(NamedTuple):
    """A fleet's cheapest profiles at one price of the heat that is stored at midnight."""

    usd_per_mwh: float
    change_kw: Floats
    cost_usd: float
    stored_mwh: float


def cheapest_steps(
    fleet: Fleet,
    controlled: Bools,
    outlook: Outlook,
    usd_per_mwh: Floats,
    workers: Workers,
    advance: Callable[[int], None] = lambda rows: None,
) -> Floats:
    """Each building's change from its thermostat's power, in kW: steps by buildings."""
    change_kw, some = np.zeros((len(usd_per_mwh), len(fleet))), fleet.take(controlled)
    scale = float(np.abs(usd_per_mwh).mean())
    if len(some) and scale:
        guess, reach = max(float(usd_per_mwh[-1]), 0), 0.2 * scale
        if len(some) > 2 * _SAMPLED_ROWS:
            guess = _repaying(sample_of(some, _SAMPLED_ROWS), outlook, usd_per_mwh, Workers(1), guess, reach)[1]
            reach = 0.01 * scale
        change_kw[:, controlled] = _repaying(some, outlook, usd_per_mwh, workers, guess, reach)[0]
    advance(len(fleet))
    return change_kw


def shifts_k(fleet: Fleet, outlook: Outlook, change_kw: Floats) -> Floats:
    """The shift of each home's set point, in K, that makes it follow a planned change of power: steps by homes.

    A unit that is to rest is given all of its band, so that it rests even if its home warms faster than its model.
    """
    room, day = room_of(fleet, outlook), outlook.basis.day
    model, offset = ThermalModel(replace(fleet, cop=room.cop), day.step_h), State(*np.zeros((2, len(fleet))))
    offsets_k = np.empty(change_kw.shape)
    for step, step_kw in enumerate(change_kw * _cop_shares(room, day).T):
        offset = model.finish(model.drift(offset, State(np.zeros(1), np.zeros(1))), step_kw, 0.0)
        offsets_k[step] = offset.air_c
    rests = (change_kw + room.below_kw < _RESTING_SHARE * fleet.p_max_kw) & (
        change_kw < -_RESTING_SHARE * fleet.p_max_kw
    )
    return np.where(rests, need_sign(fleet) * fleet.band_k, offsets_k)


def _cop_shares(room: Room, day: Day) -> Floats:
    """Each step's COP over the day's mean, by building and step. It is smoothed, or load would gather at its jumps."""
    by_step = np.repeat(room.cop_share, day.steps_per_period, axis=1)
    return np.asarray(uniform_filter1d(by_step, day.steps_per_period | 1, axis=1, mode="nearest"))


def _repaying(
    fleet: Fleet, outlook: Outlook, usd_per_mwh: Floats, workers: Workers, heat_usd_per_mwh: float, reach: float
) -> tuple[Floats, float]:
    """The cheapest change in kW that borrows no heat at midnight, and the price of heat that the search ended at.

    The change mixes a solution that borrows with one that does not, which may be no change at all. The price moves by
    ``reach``, tripled each time, until both kinds are found, and then to where the two cost the same.
    """
    parts = [fleet.take(part) for part in chunks(len(fleet), _ROWS_A_JOB)]

    def answers(price: float) -> _Answers:
        found = list(workers.map(_cheapest_changes, [(part, outlook, usd_per_mwh, price) for part in parts]))
        change_kw, stored_kwh = map(np.hstack, zip(*found, strict=True))
        cost_usd = outlook.basis.day.step_h * usd_per_mwh @ fleet.total_mw(change_kw)
        return _Answers(price, change_kw, float(cost_usd), float(fleet.total_mw(stored_kwh)))

    idle = _Answers(np.inf, np.zeros((1, len(fleet))), 0.0, 0.0)
    borrowing, repaid, bound_usd = None, idle, -np.inf
    for _ in range(_MOST_PRICES):
        last = answers(heat_usd_per_mwh)
        bound_usd = max(bound_usd, last.cost_usd - last.usd_per_mwh * last.stored_mwh)
        borrowing, repaid = (last, repaid) if last.stored_mwh < 0 else (borrowing, last)
        other = borrowing or idle
        share = repaid.stored_mwh / (repaid.stored_mwh - other.stored_mwh) if borrowing else 0.0
        cost_usd = repaid.cost_usd + share * (other.cost_usd - repaid.cost_usd)
        if cost_usd - bound_usd <= _GAP * abs(cost_usd) + 1e-6:
            break
        if borrowing and repaid is not idle:
            heat_usd_per_mwh = (repaid.cost_usd - borrowing.cost_usd) / (repaid.stored_mwh - borrowing.stored_mwh)
        else:
            heat_usd_per_mwh, reach = max(heat_usd_per_mwh + (reach if borrowing else -reach), 0), 3 * reach
    else:
        fallbacks.note("unproved", f"A schedule may be up to {cost_usd - bound_usd:,.2f} USD dearer than the best.")
    return repaid.change_kw + share * (other.change_kw - repaid.change_kw), heat_usd_per_mwh


def _cheapest_changes(
    fleet: Fleet, outlook: Outlook, usd_per_mwh: Floats, heat_usd_per_mwh: float
) -> tuple[Floats, Floats]:
    """Each building's change of power by step, and the kWh that it then holds at midnight."""
    step_h, room = outlook.basis.day.step_h, room_of(fleet, outlook)
    fleet, cop_shares = replace(fleet, cop=room.cop), _cop_shares(room, outlook.basis.day)
    (taps, stored_taps), (least, most) = _taps(fleet, step_h), _limits(fleet, outlook, room)
    for limit in (least, most):
        limit[:, _POWER] *= cop_shares
    later = np.array([np.pad((usd_per_mwh / cop_shares)[:, lag:], ((0, 0), (0, lag))) for lag in range(3)])
    costs = step_h * np.einsum("bl,lbs->bs", taps[:, _POWER], later)
    costs[:, :-3:-1] -= heat_usd_per_mwh * stored_taps
    radius = (most - least).max(axis=2, keepdims=True) / 2
    costs /= step_h * radius[:, _POWER] * np.abs(usd_per_mwh).mean()
    rows, upper = np.hstack([taps / radius, -taps / radius]), np.hstack([most / radius, -least / radius])
    values, solved = zip(*map(banded_lp.minimise, costs, np.ascontiguousarray(rows), upper), strict=True)

    # The guarantee rests on this check, not on the solver.
    change_kw = np.nan_to_num([one[_POWER] for one in values]) * radius[:, _POWER]
    change_kw = np.clip(change_kw, least[:, _POWER], most[:, _POWER]).T
    series = np.zeros((len(change_kw) + 2, len(fleet)))
    for step, step_kw in enumerate(change_kw):
        series[step + 2] = step_kw - taps[:, _POWER, 1] * series[step + 1] - taps[:, _POWER, 2] * series[step]
    air_k = taps[:, 1:] @ np.stack([series[2:].T, series[1:-1].T, series[:-2].T], axis=1)
    used = np.maximum(air_k / (most[:, 1:] + _ROUNDING_K), air_k / (least[:, 1:] - _ROUNDING_K))
    used = used.max(axis=(1, 2), initial=1)
    if failed := np.count_nonzero(~np.array(solved) | (used > 1.01)):
        fallbacks.note(
            "unproved", "A building's LP did not converge. Its schedule keeps the band, but may save less.", int(failed)
        )
    return change_kw / cop_shares.T / used, (stored_taps.T * series[:-3:-1]).sum(axis=0) / used


def _taps(fleet: Fleet, step_h: float) -> tuple[Floats, Floats]:
    """The filters of x, by building, row and lag, and the filter that gives the kWh stored.

    The three rows are the power, the air temperature at a step's end, and that at the triangle's corner.
    """
    rate, shape = modes(fleet)
    push = shape[0] * np.einsum("nmb,nb->mb", shape, hvac_heat(fleet)) * np.sign(fleet.heat_per_kw)
    kept, held_h, ones = np.exp(-rate * step_h), held_response_h(rate, step_h), np.ones(len(fleet))
    at_end = push * held_h * np.array([[ones, ones], -kept[::-1], [0 * ones, 0 * ones]])
    at_start = np.roll(at_end, 1, axis=0)
    # The slopes of the slow mode's progress against the fast one's: at the start, and inverted at the end.
    (slow, fast), (slow_h, fast_h) = rate, held_h
    first_slope, fading = fast_h / slow_h, np.exp((slow - fast) * step_h)
    fast_share = (1 - fading / first_slope) / np.maximum(1 - fading, 1e-12)
    corner = at_start + np.array([first_slope * fast_share, fast_share]) * (at_end - at_start)
    power = np.array([ones, -kept.sum(axis=0), kept.prod(axis=0)])
    kwh_per_k = np.einsum(
        "nb,nmb->mb", np.array([fleet.ca_kwh_per_k, fleet.cm_kwh_per_k]) / fleet.cop, shape / shape[0]
    )
    rows = np.array([power, at_end.sum(axis=1), corner.sum(axis=1)])
    return np.moveaxis(rows, -1, 0), (kwh_per_k * at_end[:2]).sum(axis=1).T


def _limits(fleet: Fleet, outlook: Outlook, room: Room) -> tuple[Floats, Floats]:
    """The lower and upper bounds on the rows of ``_taps``, less the weather margins: by building, row and step."""
    margin_k, margin_kw = margins(ThermalModel(fleet, outlook.basis.day.step_h), outlook)
    limits = []
    for room_kw, room_k in (
        (room.below_kw, room.below_k - margin_k),
        (room.ceiling_kw - margin_kw - room.running_kw, room.above_k - margin_k),
    ):
        within_k = np.maximum(np.minimum(room_k[:-1], room_k[1:]) - room.ripple_k, 0) + _SPARE_K
        at_end_k = np.minimum(within_k, np.vstack([within_k[1:], within_k[-1]]))
        limits.append(np.stack([np.maximum(room_kw, 0).T, at_end_k.T, within_k.T], axis=1).copy())
    return -limits[0], limits[1]
