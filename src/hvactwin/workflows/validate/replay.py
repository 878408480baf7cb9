"""One fleet's day of a run, with the same calls in other weathers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.controllers.aggregator.real_time.controller import Aggregator
from hvactwin.controllers.aggregator.real_time.tracking import Policy
from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import EXCESS_K, TOLERANCE_K
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Call
from hvactwin.core.thermal import State, starting_from
from hvactwin.core.weather import between_hours
from hvactwin.scenarios.fleet_day.loop import FleetLoop
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, known_weather
from hvactwin.sims.models.scores import step_totals

# Arrays of this many numbers stay in the processor's cache.
_CHUNK_VALUES = 12_000


@dataclass(frozen=True)
class Tally:
    """Comfort and delivery counts over samples. An axis of length 2 is: under control, then on thermostats alone."""

    violations: Floats  # 2, step, building: samples outside the band at the step's end
    worse: Floats  # step, building: samples that are then further outside it than on the thermostat
    by_sample: dict[str, Floats]  # sums over the buildings, weighted by their counts
    by_building: Floats  # excess, discomfort, thermostat discomfort: sums over samples
    worst_k: Floats

    @classmethod
    def join(cls, parts: Iterator[Self]) -> Self:
        total = next(parts)
        for part in parts:
            total = cls(
                total.violations + part.violations,
                total.worse + part.worse,
                {name: np.r_[values, part.by_sample[name]] for name, values in total.by_sample.items()},
                total.by_building + part.by_building,
                np.maximum(total.worst_k, part.worst_k),
            )
        return total


@dataclass(frozen=True)
class Replay:
    policy: Policy  # what our own aggregator knew
    make_aggregator: Callable[[], Aggregator]
    setup: FleetSetup
    forecast_c: Floats
    calls: Sequence[Call]
    sold_mw: Floats  # by step, both ways
    offered: Outlook  # the margins that the offer was made with
    redrawn: Callable[[int], Fleet] | None = None  # a sample's true buildings, if their fits are uncertain
    has_plugins: bool = False

    @property
    def takes_many_weathers(self) -> bool:
        """Whether samples can be vectorised, which needs ideal homes, fixed parameters and no plug-ins."""
        return self.setup.fleet.is_ideal and not self.redrawn and not self.has_plugins

    def steps(self, errors_k: Floats, first: int = 0) -> Iterator[tuple[SimulatedFleet, dict[str, Any]]]:
        """The homes at the end of each step, and its columns.

        ``errors_k`` is samples by hours, and ``first`` numbers the first sample.
        """
        outlook, day = self.offered, self.offered.basis.day
        outdoor_c = self.forecast_c[:, None] + between_hours(day.instants_h) @ errors_k.T
        setup = replace(self.setup, seed=(*self.setup.seed, first)) if first else self.setup
        if self.redrawn and first:
            start = State(setup.fleet.initial_air_c, setup.fleet.initial_mass_c)
            setup = replace(setup, fleet=starting_from(self.redrawn(first), start))
        samples = (len(errors_k),) if self.takes_many_weathers else ()
        weather = known_weather(outdoor_c[..., None] if samples else outdoor_c[:, 0], outlook.ghi_w_per_m2)
        loop = FleetLoop(SimulatedFleet(setup, day, samples), self.make_aggregator())
        loop.measure(weather(0))
        for step, call in enumerate(self.calls):
            columns = loop.apply(loop.commands(call), call.change_mw)
            loop.measure(weather(step + 1))
            yield loop.homes, columns

    def _chunks(self, errors_k: Floats, first: int) -> Iterator[tuple[Floats, int]]:
        size = max(_CHUNK_VALUES // len(self.setup.fleet), 1) if self.takes_many_weathers else 1
        return ((errors_k[start : start + size], first + start) for start in range(0, len(errors_k), size))

    def tally(self, errors_k: Floats, first: int = 0) -> Tally:
        return Tally.join(self._tally(*chunk) for chunk in self._chunks(errors_k, first))

    def _tally(self, errors_k: Floats, first: int) -> Tally:
        fleet, day = self.setup.fleet, self.offered.basis.day
        violations, worse = (np.zeros((*sides, day.steps, len(fleet)), np.float32) for sides in ((2,), ()))
        sums = defaultdict[str, Floats](lambda: np.zeros(len(errors_k)))
        for step, (homes, columns) in enumerate(self.steps(errors_k, first)):
            meters = homes.controlled.comfort, homes.alone.comfort
            for side, (name, meter) in enumerate(zip(("outside", "thermostat_outside"), meters, strict=True)):
                samples, buildings = np.nonzero(np.atleast_2d(meter.excursion_k) > TOLERANCE_K)
                violations[side, step] = np.bincount(buildings, minlength=len(fleet))
                sums[name] += np.bincount(samples, fleet.count[buildings], len(errors_k)) / day.steps
            worse[step] = np.atleast_2d(meters[0].excursion_k - meters[1].excursion_k > EXCESS_K).sum(axis=0)
            for name, values in step_totals(columns, day.step_h, self.sold_mw[step]).items():
                sums[name] += values
        each = np.array([homes.worst_excess_k > EXCESS_K, *(meter.discomfort_kh for meter in meters)])
        each = each.reshape(3, len(errors_k), -1)
        comfort = dict(zip(("excess", "discomfort_kh", "thermostat_discomfort_kh"), each @ fleet.count, strict=True))
        worst_k = np.array([meter.worst_k.max() for meter in meters])
        return Tally(violations, worse, dict(sums) | comfort, each.sum(axis=1), worst_k)

    def air_c(self, errors_k: Floats, building: int, first: int = 0) -> Floats:
        """One building's air temperature at each step's end, by (controlled, thermostat), step and sample."""
        chunks = [
            [
                [np.array(one.plant.state.air_c[..., building], ndmin=1) for one in (homes.controlled, homes.alone)]
                for homes, _ in self.steps(*chunk)
            ]
            for chunk in self._chunks(errors_k, first)
        ]
        return np.concatenate(chunks, axis=2).swapaxes(0, 1)


@dataclass(frozen=True)
class Trial:
    """The sampled errors and their tally, for one fleet on one day."""

    errors_k: Floats
    tally: Tally

    def joined(self, later: Self) -> Self:
        return type(self)(np.vstack([self.errors_k, later.errors_k]), Tally.join(iter((self.tally, later.tally))))
