"""One fleet's day, replayed in other weathers with the closed loop's own homes and tracker."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.controllers.aggregator.real_time.controller import tracker_for
from hvactwin.controllers.aggregator.real_time.tracking import Policy
from hvactwin.core.accounts import delivered_mw, rebound_mw
from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import EXCESS_K, TOLERANCE_K
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Commands, Measurement
from hvactwin.core.thermal import State, starting_from
from hvactwin.core.weather import between_hours
from hvactwin.sims.models.home_records import equipment_columns
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, known_weather

# Arrays of this many numbers stay in the processor's cache.
_CHUNK_VALUES = 12_000


@dataclass(frozen=True)
class Tally:
    """Where there is an axis of two, it is the controlled buildings and then their thermostats alone."""

    violations: Floats  # 2, step, building: samples outside the band at the step's end
    by_sample: Floats  # SAMPLE_SUMS by samples: sums over buildings, each for its count
    by_building: Floats  # excess, discomfort, thermostat discomfort: sums over samples
    worst_k: Floats

    @classmethod
    def join(cls, parts: Iterator[Self]) -> Self:
        total = next(parts)
        for part in parts:
            total = cls(
                total.violations + part.violations,
                np.hstack([total.by_sample, part.by_sample]),
                total.by_building + part.by_building,
                np.maximum(total.worst_k, part.worst_k),
            )
        return total


HOME_SUMS = ("starts", "baseline_starts", "backup_mwh", "baseline_backup_mwh", "overrides")
SAMPLE_SUMS = (
    *("excess", "discomfort_kh", "thermostat_discomfort_kh", "outside", "thermostat_outside"),
    *("delivered_mwh", "missed_mwh", "rebound_mwh"),
    *HOME_SUMS,
)


@dataclass(frozen=True)
class Replay:
    policy: Policy
    setup: FleetSetup
    forecast_c: Floats
    planned_kw: Floats
    calls_mw: Floats
    offered: Outlook  # the margins that the offer was made with
    redrawn: Callable[[int], Fleet] | None = None  # the true buildings of a sample, if a fit left them open

    def steps(self, errors_k: Floats, first: int = 0) -> Iterator[SimulatedFleet]:
        """The homes at the end of each step. ``errors_k`` is samples by hours; ``first`` numbers the first."""
        outlook, day = self.policy.outlook, self.policy.outlook.basis.day
        outdoor_c = self.forecast_c[:, None] + between_hours(day.instants_h) @ errors_k.T
        setup = replace(self.setup, seed=(*self.setup.seed, first)) if first else self.setup
        if self.redrawn and first:
            start = State(setup.fleet.initial_air_c, setup.fleet.initial_mass_c)
            setup = replace(setup, fleet=starting_from(self.redrawn(first), start))
        if setup.fleet.is_ideal:
            homes, outdoor_c = SimulatedFleet(setup, day, (len(errors_k),)), outdoor_c[..., None]
        else:
            homes, outdoor_c = SimulatedFleet(setup, day), outdoor_c.squeeze(axis=1)
        tracker = tracker_for(self.policy)

        def commands(step: int, measured: Measurement) -> Commands:
            tracker.observe(step, measured)
            return tracker.command(step, self.planned_kw, self.calls_mw[step])

        for moment in homes.steps(known_weather(outdoor_c, outlook.ghi_w_per_m2), commands):
            if moment.step and not moment.units_set:
                yield homes

    @property
    def step_h(self) -> float:
        return self.policy.outlook.basis.day.step_h

    def _chunks(self, errors_k: Floats, first: int) -> Iterator[tuple[Floats, int]]:
        """Only ideal homes go through several weathers at once, and only with the same parameters."""
        at_once = self.setup.fleet.is_ideal and not self.redrawn
        size = max(_CHUNK_VALUES // len(self.setup.fleet), 1) if at_once else 1
        return ((errors_k[start : start + size], first + start) for start in range(0, len(errors_k), size))

    def tally(self, errors_k: Floats, first: int = 0) -> Tally:
        return Tally.join(self._tally(*chunk) for chunk in self._chunks(errors_k, first))

    def _tally(self, errors_k: Floats, first: int) -> Tally:
        fleet, steps = self.setup.fleet, len(self.calls_mw)
        violations = np.zeros((2, steps, len(fleet)), np.float32)
        sums = {name: np.zeros(len(errors_k)) for name in SAMPLE_SUMS}
        for step, homes in enumerate(self.steps(errors_k, first)):
            meters = homes.controlled.comfort, homes.alone.comfort
            for side, (name, meter) in enumerate(zip(("outside", "thermostat_outside"), meters, strict=True)):
                samples, buildings = np.nonzero(np.atleast_2d(meter.excursion_k) > TOLERANCE_K)
                violations[side, step] = np.bincount(buildings, minlength=len(fleet))
                sums[name] += np.bincount(samples, fleet.count[buildings], len(errors_k)) / steps
            call_mw = self.calls_mw[step]
            change_mw = fleet.total_mw(homes.controlled.done.power_kw - homes.alone.done.power_kw)
            flows = {
                "delivered_mw": delivered_mw(call_mw, change_mw),
                "missed_mw": np.abs(change_mw - call_mw),
                "rebound_mw": rebound_mw(call_mw, change_mw),
            }
            for name, values in (flows | equipment_columns(homes)).items():
                if name.endswith("_mw"):
                    sums[f"{name}h"] += values * self.step_h
                else:
                    sums[name] += values
        each = np.array([homes.worst_excess_k > EXCESS_K, *(meter.discomfort_kh for meter in meters)])
        each = each.reshape(3, len(errors_k), -1)
        sums |= dict(zip(SAMPLE_SUMS[:3], each @ fleet.count, strict=True))
        worst_k = np.array([meter.worst_k.max() for meter in meters])
        return Tally(violations, np.array(list(sums.values())), each.sum(axis=1), worst_k)

    def air_c(self, errors_k: Floats, building: int, first: int = 0) -> Floats:
        """One building at the end of each step: 2, step, sample."""
        chunks = [
            [
                [np.array(one.plant.state.air_c[..., building], ndmin=1) for one in (homes.controlled, homes.alone)]
                for homes in self.steps(*chunk)
            ]
            for chunk in self._chunks(errors_k, first)
        ]
        return np.concatenate(chunks, axis=2).swapaxes(0, 1)
