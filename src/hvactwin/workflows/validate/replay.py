"""One fleet's day, replayed in many weathers at once with the closed loop's own homes and tracker."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.controllers.aggregator.real_time.tracking import Policy, Tracker
from hvactwin.core.accounts import delivered_mw
from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import EXCESS_K, TOLERANCE_K
from hvactwin.core.messages import Measurement
from hvactwin.core.weather import between_hours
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


SAMPLE_SUMS = (
    "excess",
    "discomfort_kh",
    "thermostat_discomfort_kh",
    "outside",
    "thermostat_outside",
    "delivered_mwh",
)


@dataclass(frozen=True)
class Replay:
    policy: Policy
    setup: FleetSetup
    forecast_c: Floats
    planned_kw: Floats
    calls_mw: Floats
    offered: Outlook  # the margins that the offer was made with

    def steps(self, errors_k: Floats, first: int = 0) -> Iterator[SimulatedFleet]:
        """The homes at the end of each step. ``errors_k`` is samples by hours; ``first`` numbers the first."""
        outlook = self.policy.outlook
        hourly = between_hours(outlook.basis.day.instants_h)
        outdoor_c = (self.forecast_c[:, None] + hourly @ errors_k.T)[..., None]
        setup = replace(self.setup, seed=(*self.setup.seed, first)) if first else self.setup
        homes, tracker = SimulatedFleet(setup, (len(errors_k),)), Tracker(self.policy)

        def commands_kw(step: int, measured: Measurement) -> Floats:
            tracker.observe(step, measured)
            return tracker.command(step, self.planned_kw, self.calls_mw[step])

        for moment in homes.steps(len(self.calls_mw), known_weather(outdoor_c, outlook.ghi_w_per_m2), commands_kw):
            if moment.step and not moment.units_set:
                yield homes

    def _chunks(self, errors_k: Floats, first: int) -> Iterator[tuple[Floats, int]]:
        size = max(_CHUNK_VALUES // len(self.setup.fleet), 1)
        return ((errors_k[start : start + size], first + start) for start in range(0, len(errors_k), size))

    def tally(self, errors_k: Floats, first: int = 0) -> Tally:
        return Tally.join(self._tally(*chunk) for chunk in self._chunks(errors_k, first))

    def _tally(self, errors_k: Floats, first: int) -> Tally:
        fleet, steps = self.setup.fleet, len(self.calls_mw)
        violations = np.zeros((2, steps, len(fleet)), np.float32)
        outside, delivered_mwh = np.zeros((2, len(errors_k))), np.zeros(len(errors_k))
        for step, homes in enumerate(self.steps(errors_k, first)):
            meters = homes.comfort, homes.thermostat_comfort
            for side, meter in enumerate(meters):
                samples, buildings = np.nonzero(meter.excursion_k > TOLERANCE_K)
                violations[side, step] = np.bincount(buildings, minlength=len(fleet))
                outside[side] += np.bincount(samples, fleet.count[buildings], len(errors_k)) / steps
            change_mw = fleet.total_mw(homes.power_kw - homes.baseline_kw)
            delivered_mwh += delivered_mw(self.calls_mw[step], change_mw) * self.setup.step_h
        each = np.array([homes.worst_excess_k > EXCESS_K, *(meter.discomfort_kh for meter in meters)])
        worst_k = np.array([meter.worst_k.max() for meter in meters])
        return Tally(violations, np.vstack([each @ fleet.count, outside, delivered_mwh]), each.sum(axis=1), worst_k)

    def air_c(self, errors_k: Floats, building: int) -> Floats:
        """One building at the end of each step: 2, step, sample."""
        chunks = [
            [
                [model.state.air_c[:, building].copy() for model in (homes.buildings, homes.thermostats)]
                for homes in self.steps(*chunk)
            ]
            for chunk in self._chunks(errors_k, 0)
        ]
        return np.concatenate(chunks, axis=2).swapaxes(0, 1)
