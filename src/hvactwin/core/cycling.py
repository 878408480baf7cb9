"""Homes minute by minute: a thermostat's rules, the equipment that it switches, and the exact two-node physics.

The simulated homes run on this, and so do the aggregator's copies of them, with its own parameters.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.compiling import cached_njit
from hvactwin.core.equipment import BACKUP, CURVES, FULL, LOW, LOW_STAGE_SHARE, OFF, UPSTAGE_K, capacity_and_cop
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import State, ThermalModel
from hvactwin.core.threads import in_parts

# A structured array with a record for each home, which keeps a home's values together in memory.
Records: TypeAlias = NDArray[Any]
UNIT = np.dtype(
    [(name, float) for name in ("air_c", "mass_c", "rise_k_per_minute", "mode", "minutes_in_mode", "owed_kw_minutes")]
)
# As in GridLAB-D, a thermostat judges the temperature that the air will have in half a second.
_JUDGED_AHEAD_MINUTES = 0.5 / 60
_LONG_AGO_MINUTES = 1440.0
# A cycling unit that is told a power makes up for an energy error of at most this many minutes at full power.
_MOST_OWED_MINUTES = 10.0


class Running(NamedTuple):
    """What each unit did over a step. Powers and the share are means."""

    power_kw: Floats  # everything: compressor, fan and strip heat
    backup_kw: Floats
    runtime_share: Floats  # of the compressor, at full capacity
    starts: Floats
    mode: Floats  # at the step's end

    @classmethod
    def zeros(cls, *shape: int) -> "Running":
        return cls(*np.zeros((len(cls._fields), *shape)))


class Drive(NamedTuple):
    """The weather and gains over a step. Shares are by ``Fleet.curve``; ``strength`` scales each compressor's heat."""

    outdoor_c: float
    capacity_share: Floats
    cop_share: Floats
    air_gain_kw: Floats
    mass_gain_kw: Floats
    strength: Floats

    @classmethod
    def of(cls, outdoor_c: float, gain_kw: tuple[Floats, Floats], strength: Floats) -> "Drive":
        capacity_share, cop_share = capacity_and_cop(outdoor_c)
        return cls(float(outdoor_c), capacity_share, cop_share, *gain_kw, strength)


class StepCommands(NamedTuple):
    """Each home's power and set point for a step: the earlier pair for ``delay_minutes``, and then the later pair.

    A power that is not NaN overrules the set point.
    """

    earlier_kw: Floats
    earlier_c: Floats
    later_kw: Floats
    later_c: Floats
    delay_minutes: Floats

    @classmethod
    def held(cls, setpoint_c: Floats) -> "StepCommands":
        no_kw = np.full(len(setpoint_c), np.nan)
        return cls(no_kw, setpoint_c, no_kw, setpoint_c, np.zeros(len(setpoint_c)))


def at_rest(state: State) -> Records:
    """Units that are off, and free to start."""
    units = np.zeros(len(state.air_c), UNIT)
    units["air_c"], units["mass_c"], units["minutes_in_mode"] = *state, _LONG_AGO_MINUTES
    return units


def state_of(units: Records) -> State:
    return State(units["air_c"].copy(), units["mass_c"].copy())


class MinuteModel:
    """Simulates a fleet minute by minute. With ``smooth`` every compressor modulates, giving the mean of a cycle."""

    def __init__(self, fleet: Fleet, minutes: int, smooth: bool = False) -> None:
        self._minutes, model = minutes, ThermalModel(fleet, 1 / 60)
        (air_keeps, air_from_mass), (mass_from_air, mass_keeps) = model.transition
        (air_k_per_kw, cross_k_per_kw), (_, mass_k_per_kw) = model.k_per_heat_kw
        sets = list(CURVES.values())
        columns = {
            "air_keeps": air_keeps,
            "air_from_mass": air_from_mass,
            "mass_from_air": mass_from_air,
            "mass_keeps": mass_keeps,
            "air_k_per_kw": air_k_per_kw,
            "cross_k_per_kw": cross_k_per_kw,
            "mass_k_per_kw": mass_k_per_kw,
            "capacity_kw": fleet.heat_per_kw * fleet.p_max_kw,
            "sign": -np.sign(fleet.heat_per_kw),
            "least_share": fleet.p_min_kw / np.maximum(fleet.p_max_kw, 1e-12),
            "stages": fleet.stages * (not smooth),
            "proportional_k": np.sign(fleet.heat_per_kw) * fleet.deadband_k * (fleet.equipment == "proportional"),
        }
        for name in ("ua_kw_per_k", "mass_fraction", "p_max_kw", "fan_kw", "backup_heat_kw", "curve"):
            columns[name] = getattr(fleet, name)
        for name in ("deadband_k", "min_on_minutes", "min_off_minutes"):
            columns[name] = getattr(fleet, name) * (columns["stages"] > 0)
        for name in ("backup_below_k", "backup_lockout_c", "backup_stops_compressor"):
            columns[name] = np.array([getattr(one, name) for one in sets])[fleet.curve // 2]
        self._homes = np.empty(len(fleet), [(name, float) for name in columns])
        for name, values in columns.items():
            self._homes[name] = values
        self.everyone: Ints = np.arange(len(fleet))
        self._unchanged_strength = np.ones(len(fleet))

    def run(
        self, units: Records, commands: StepCommands, outdoor_c: float, gain_kw: tuple[Floats, Floats]
    ) -> tuple[Running, Floats]:
        """Advance ``units`` by a step, in place. Returns what they did, and the air's °C after each minute.

        ``gain_kw`` goes into the air and into the mass.
        """
        done, air_c = Running.zeros(len(units)), np.empty((self._minutes, len(units)))
        drive = Drive.of(outdoor_c, gain_kw, self._unchanged_strength)
        self._run(self.everyone, units, commands, drive, done, units, air_c)
        return done, air_c

    def run_some(
        self, chosen: Ints, units: Records, commands: StepCommands, drive: Drive, done: Running, ends: Records | None
    ) -> None:
        """Simulate a step of the ``chosen`` homes. Their results go into ``done``, and final states into ``ends``."""
        ends = units[:0] if ends is None else ends
        self._run(chosen, units, commands, drive, done, ends, np.empty((0, 0)))

    def _run(
        self, chosen: Ints, units: Records, commands: StepCommands, drive: Drive, done: Running, *found: Any
    ) -> None:
        in_parts(lambda part: _run(self._homes, units, *commands, *drive, part, self._minutes, *done, *found), chosen)


@cached_njit(inline="always")
def _wanted_mode(home: Any, mode: float, need_k: float, backup_allowed: bool) -> float:
    """The mode that a thermostat asks for. A higher stage, once started, stays on until the thermostat is satisfied.

    ``need_k`` is how far the air is from the set point: positive if too warm when cooling, or too cold when heating.
    """
    half_k = home.deadband_k / 2
    if need_k < -half_k or (mode == OFF and need_k <= half_k):
        return OFF
    if backup_allowed and (mode == BACKUP or need_k > home.backup_below_k):
        return BACKUP
    return LOW if home.stages == 2 and mode <= LOW and need_k <= half_k + UPSTAGE_K else FULL


@cached_njit(error_model="numpy", nogil=True)
def _run(
    homes: Records,
    units: Records,
    earlier_kw: Floats,
    earlier_c: Floats,
    later_kw: Floats,
    later_c: Floats,
    delay_minutes: Floats,
    outdoor_c: float,
    capacity_share: Floats,
    cop_share: Floats,
    air_gain_kw: Floats,
    mass_gain_kw: Floats,
    strength: Floats,
    chosen: Ints,
    minutes: int,
    power_kw: Floats,
    backup_kw: Floats,
    runtime_share: Floats,
    start_count: Floats,
    last_mode: Floats,
    ends: Records,
    path_c: Floats,
) -> None:
    """Each minute the thermostat picks a mode, and the exact solution of ``thermal.ThermalModel`` moves the home on.

    The homes' final states go into ``ends`` and their air of each minute into ``path_c``, unless those are empty.
    """
    for number in chosen:
        # With an unsigned index, numba skips its check for a negative one.
        i = np.uintp(number)
        home, unit = homes[i], units[i]
        curve = np.uintp(home.curve)
        compressor_kw = home.p_max_kw * capacity_share[curve] / cop_share[curve]
        full_kw = compressor_kw + home.fan_kw
        heat_kw = home.capacity_kw * capacity_share[curve] * strength[i]
        to_air_kw, to_mass_kw = heat_kw * (1 - home.mass_fraction) + home.fan_kw, heat_kw * home.mass_fraction
        full_air_k = home.air_k_per_kw * to_air_kw + home.cross_k_per_kw * to_mass_kw
        full_mass_k = home.cross_k_per_kw * to_air_kw + home.mass_k_per_kw * to_mass_kw
        to_air_kw, to_mass_kw = home.ua_kw_per_k * outdoor_c + air_gain_kw[i], mass_gain_kw[i]
        free_air_k = home.air_k_per_kw * to_air_kw + home.cross_k_per_kw * to_mass_kw
        free_mass_k = home.cross_k_per_kw * to_air_kw + home.mass_k_per_kw * to_mass_kw
        backup_allowed = home.backup_heat_kw > 0 and outdoor_c <= home.backup_lockout_c

        air_c, mass_c, mode, lasted = unit.air_c, unit.mass_c, unit.mode, unit.minutes_in_mode
        rise_k, owed = unit.rise_k_per_minute, unit.owed_kw_minutes
        runtime, backup_minutes, starts = 0.0, 0.0, 0.0
        earlier, later, delay = (earlier_kw[i], earlier_c[i]), (later_kw[i], later_c[i]), delay_minutes[i]
        for minute in range(minutes):
            command_kw, setpoint_c = earlier if minute < delay else later
            told_kw = not np.isnan(command_kw)
            drift_c = home.air_keeps * air_c + home.air_from_mass * mass_c + free_air_k

            need_k = home.sign * (air_c + _JUDGED_AHEAD_MINUTES * rise_k - setpoint_c)
            wanted = _wanted_mode(home, mode, need_k, backup_allowed)
            share = 1.0
            if home.stages == 0 and (told_kw or wanted != BACKUP):
                # Proportional control on the air at the minute's end: half output at the set point. With no
                # proportional band, this is the output that just reaches the set point.
                asked = (setpoint_c + home.proportional_k / 2 - drift_c) / (full_air_k + home.proportional_k)
                share = command_kw / full_kw if told_kw else asked
                share = min(max(share, home.least_share), 1.0) if full_kw > 0 else 0.0
                wanted = FULL if share > 0 else OFF
            elif told_kw:
                # A cycling unit runs whenever that brings its energy nearer to the commanded energy.
                wanted = FULL if owed + min(command_kw, full_kw) > full_kw / 2 else OFF
            if wanted != mode and lasted >= (home.min_off_minutes if mode == OFF else home.min_on_minutes):
                starts += mode == OFF and home.stages > 0 and not (wanted == BACKUP and home.backup_stops_compressor)
                mode, lasted = wanted, 0.0
            lasted += 1

            direct_kw = 0.0
            if mode == BACKUP:
                backup_minutes += 1
                share = 1.0 - home.backup_stops_compressor
                direct_kw = home.backup_heat_kw + home.fan_kw * home.backup_stops_compressor
            elif mode != FULL:
                share = LOW_STAGE_SHARE if mode == LOW else 0.0
            if told_kw and home.stages > 0:
                owed = owed + min(max(command_kw, 0.0), full_kw) - share * full_kw
                owed = min(max(owed, -_MOST_OWED_MINUTES * full_kw), _MOST_OWED_MINUTES * full_kw)
            runtime += share
            mass_c = home.mass_from_air * air_c + home.mass_keeps * mass_c + free_mass_k
            mass_c += share * full_mass_k + direct_kw * home.cross_k_per_kw
            later_air_c = drift_c + share * full_air_k + direct_kw * home.air_k_per_kw
            air_c, rise_k = later_air_c, later_air_c - air_c
            if len(path_c):
                path_c[minute, i] = air_c

        if len(ends):
            end = ends[i]
            end.air_c, end.mass_c, end.mode, end.minutes_in_mode = air_c, mass_c, mode, lasted
            end.rise_k_per_minute, end.owed_kw_minutes = rise_k, owed
        backup_kw[i] = home.backup_heat_kw * backup_minutes / minutes
        fan_alone_kw = home.fan_kw * home.backup_stops_compressor * backup_minutes / minutes
        power_kw[i] = full_kw * runtime / minutes + backup_kw[i] + fan_alone_kw
        runtime_share[i], start_count[i], last_mode[i] = runtime / minutes, starts, mode
