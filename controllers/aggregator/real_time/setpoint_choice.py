"""For each home, one set point that makes it run through a step and one that makes it rest.

Temperatures are *needs*, as in ``mean_cycle``: degrees Celsius for cooling, and their negative for heating, so that
running always lowers them.
"""

from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.compiling import cached_njit

# A set point is put this far past a switching point, so that an error of the estimate does not undo it.
_CLEARANCE_K = 0.15
LEAST_ROOM_K, FURTHEST_SHIFT = 0.05, 3.0


class HomesNow(NamedTuple):
    """What the aggregator believes of each home at the start of a step."""

    need: Floats
    rested: Floats  # the need at the step's end if the unit rests
    ran: Floats  # and if it runs
    is_on: Bools
    half_k: Floats  # half the dead band; 0 for a unit that modulates
    has_spare_starts: Bools
    fixed: Floats  # the set point of a home that can take no new command now; NaN for the others


class Allowed(NamedTuple):
    """The set points that may be sent."""

    own: Floats  # the occupants'
    lowest: Floats
    highest: Floats
    backup_gap_k: Floats  # strip heat starts if the need is this far above the set point
    step_k: float  # thermostats take multiples of it


@cached_njit(inline="always")
def _on_scale(value: float, step_k: float, way: int) -> float:
    """Rounded to the thermostat's step: down for a ``way`` of -1, up for 1, and to the nearest for 0."""
    if not step_k:
        return value
    steps = value / step_k
    return float((np.floor(steps) if way < 0 else np.ceil(steps) if way > 0 else np.rint(steps)) * step_k)


@cached_njit(inline="always")
def _sendable(setpoint: float, need: float, way: int, limits: tuple[float, ...]) -> float:
    """The set point, rounded and within its limits, and no nearer to starting strip heat than the occupants' own."""
    own, lowest, highest, backup_gap_k, step_k = limits
    lowest = max(lowest, min(need - backup_gap_k, own))
    least, most = _on_scale(lowest, step_k, 1), _on_scale(highest, step_k, -1)
    if least > most:
        return float(least if lowest > highest else _on_scale((lowest + highest) / 2, step_k, 0))
    return float(min(max(_on_scale(setpoint, step_k, way), least), most))


@cached_njit(error_model="numpy")
def nearest_sendable(setpoints: Floats, need: Floats, allowed: Allowed) -> None:
    """Move each of the ``setpoints``, in place, to the nearest one that may be sent."""
    for i in range(len(need)):
        limits = allowed.own[i], allowed.lowest[i], allowed.highest[i], allowed.backup_gap_k[i], allowed.step_k
        setpoints[i] = _sendable(setpoints[i], need[i], 0, limits)


@cached_njit(inline="always")
def _that_switch(need: float, rested: float, ran: float, is_on: bool, half_k: float, aim: float) -> tuple[float, float]:
    """The set points nearest to ``aim`` that keep a cycling unit on, and that keep it off, for the whole step."""
    run = min(np.inf if is_on else need - half_k, ran + half_k) - _CLEARANCE_K
    rest = max(need + half_k if is_on else -np.inf, rested - half_k) + _CLEARANCE_K
    return min(run, aim), max(rest, aim)


@cached_njit(inline="always")
def _as_shift(setpoint: float, centre: float, below_k: float, above_k: float) -> float:
    return (setpoint - centre) / (above_k if setpoint > centre else below_k)


@cached_njit(error_model="numpy")
def choose(homes: HomesNow, allowed: Allowed, shift: float, found: Floats, switched: Bools) -> None:
    """Fills ``switched``, and the rows of ``found`` with ``run_from``, ``rest_from``, ``run`` and ``rest``.

    ``setpoint_tracking.Choice`` explains them. ``shift`` is the fleet's shift in the step before.
    """
    for i in range(len(switched)):
        need, rested, ran, is_on, half_k = homes.need[i], homes.rested[i], homes.ran[i], homes.is_on[i], homes.half_k[i]
        lowest, highest = allowed.lowest[i], allowed.highest[i]
        centre = min(max(allowed.own[i], lowest), highest)
        above_k, below_k = max(highest - centre, LEAST_ROOM_K), max(centre - lowest, LEAST_ROOM_K)
        aim = centre + min(max(shift, -1.0), 1.0) * (above_k if shift > 0 else below_k)

        # Where a step is shorter than a run or a rest, a home does one or the other throughout.
        switched[i] = half_k > 0 and rested - ran < 4 * half_k
        run, rest = _that_switch(need, rested, ran, is_on, half_k, aim) if switched[i] else (ran, rested)
        # A home that has used up its starts is not started early: it rests until it is a whole dead band past its aim.
        if switched[i] and not is_on and not homes.has_spare_starts[i] and need < aim + 2 * half_k:
            run = rest
        limits = allowed.own[i], lowest, highest, allowed.backup_gap_k[i], allowed.step_k
        run, rest = _sendable(run, need, -1, limits), _sendable(rest, need, 1, limits)
        if not np.isnan(homes.fixed[i]):
            run = rest = homes.fixed[i]

        switch = need + (half_k if is_on else -half_k)
        run_from = _as_shift(switch if switched[i] else run, centre, below_k, above_k)
        rest_from = _as_shift(switch if switched[i] else rest, centre, below_k, above_k)
        found[0, i] = min(max(run_from, -FURTHEST_SHIFT), FURTHEST_SHIFT)
        found[1, i] = min(max(rest_from, found[0, i]), FURTHEST_SHIFT) + 1e-9
        found[2, i], found[3, i] = run, rest
