"""Builds a fleet's day from a scenario: what its aggregator knows and offers, and the homes that it really has."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from datetime import UTC, timedelta
from functools import cached_property, partial
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, safety_factor
from hvactwin.controllers.aggregator.offer import Aggregation, AggregationSettings, aggregate, without_offer
from hvactwin.controllers.aggregator.real_time.controller import Aggregator, TrackingAggregator, plugged_in
from hvactwin.controllers.aggregator.real_time.tracking import Policy
from hvactwin.core.arrays import Bools, Ints
from hvactwin.core.basis import Basis
from hvactwin.core.day import Day
from hvactwin.core.equipment import ThermostatSpec
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import State, starting_from
from hvactwin.core.weather import between_hours
from hvactwin.runtime.progress import SILENT, Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.chance import actual_outdoor_c, seed_for, true_fleet
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.plugins import load_plugin
from hvactwin.scenarios.schema import AggregationKeys
from hvactwin.sims.models.disturbances import Disturbances, Outage
from hvactwin.sims.models.homes import FleetSetup, StepWeather, known_weather

# Below this many rows, starting worker processes takes longer than they gain over threads.
_ROWS_FOR_PROCESSES = 1000


@dataclass(frozen=True)
class FleetDay:
    """The fleet ``name`` on the case's day ``index``, from the state that it had at the midnight before."""

    case: FleetCase
    index: int
    name: str
    start: FleetMidnight

    @classmethod
    def first(cls, case: FleetCase, name: str, index: int = 0) -> Self:
        """The fleet's day from its initial state, as if no day had gone before."""
        return cls(case, index, name, FleetMidnight.first(case, name))

    @property
    def day(self) -> Day:
        return self.case.days[self.index].day

    # What the aggregator may know

    @cached_property
    def outlook(self) -> Outlook:
        inputs, scenario = self.case.days[self.index].at_fleet(self.name), self.case.scenario
        hourly, comfort, error = between_hours(self.day.instants_h), scenario.comfort, self.case.weather_error
        return Outlook(
            Basis(self.day, scenario.aggregation.basis),
            inputs.outdoor_forecast_c + hourly @ error.mean_k,
            inputs.ghi_w_per_m2,
            hourly @ error.factor_k,
            safety_factor(comfort.risk, comfort.ambiguity),
            comfort.feedback,
            comfort.guard_k if comfort.feedback else 0.0,
            ThermostatSpec(**scenario.thermostats.model_dump()),
            scenario.aggregation.extra_starts,
        )

    @cached_property
    def known_homes(self) -> Fleet:
        """The simulated homes as the aggregator models them, starting from its estimate of their baseline state."""
        return starting_from(self.case.homes[self.name].fleet, self.start.estimated_baseline or self.start.estimate)

    @cached_property
    def rows(self) -> Fleet:
        """The rows that an offer is made from, each starting where its homes do on average."""
        homes, known = self.case.homes[self.name], self.known_homes
        start = State(homes.row_means(known.initial_air_c), homes.row_means(known.initial_mass_c))
        return starting_from(self.case.fleets[self.name], start)

    def workers(self, workers: Workers) -> Workers:
        quick = len(self.rows) < _ROWS_FOR_PROCESSES and self.case.scenario.aggregation.method != "affine-lp"
        return replace(workers, threads=quick)

    def aggregation(self, workers: Workers, scenarios: int | None = None, progress: Progress = SILENT) -> Aggregation:
        """Aggregate the fleet into an offer, with room to be refined for so many ``scenarios``.

        A caller that buys nothing gives None, and gets only the baseline and which rows take part.
        """
        found = self._as_offered(workers, scenarios, progress)
        if scenarios is None or not self.case.scenario.comparison.withhold_reserve:
            return found
        nobody, mw_per_k = np.full(len(self.rows), False), found.offer.baseline_mw_per_k
        return Aggregation(self.rows, self.outlook, found.offer.baseline_mw, nobody, baseline_mw_per_k=mw_per_k)

    def _as_offered(self, workers: Workers, scenarios: int | None, progress: Progress) -> Aggregation:
        rows, plugins = self.rows, self.case.scenario.plugins
        if plugins.aggregator:
            found = Aggregation(rows, self.outlook, self._own_aggregator.offer.baseline_mw, np.full(len(rows), False))
            # A plug-in keeps its own offer, and could change it later.
            found.offer = deepcopy(self._own_aggregator.offer)
            return found
        if plugins.offer or scenarios is None:
            found = without_offer(rows, self.outlook, self.workers(workers))
            if make := self._plugin("offer"):
                found.offer = plugged_in(make, self.known_homes, self.outlook, {}, has_offer=True).offer
            return found
        settings = aggregation_settings(self.case.scenario.aggregation, scenarios)
        with progress.stage(f"{self.day.date} aggregating {self.name}", len(rows)) as advance:
            return aggregate(rows, self.outlook, settings, self.workers(workers), advance)

    def policy(self, controlled_rows: Bools) -> Policy:
        initial = self.start.estimate if self.start.estimated_baseline else None
        controlled = controlled_rows[self.case.homes[self.name].row]
        return Policy(self.known_homes, self.outlook, controlled, initial, self.start.in_aggregators)

    def aggregator_maker(self, aggregation: Aggregation) -> Callable[[], Aggregator]:
        """A function that makes a fresh aggregator for each pass through the day, small enough to send to a worker."""
        if self.case.scenario.plugins.aggregator:
            return self._own_aggregator_maker()
        parts = self._plugin("baseline"), self._plugin("tracker")
        return partial(TrackingAggregator, aggregation, self.policy(aggregation.controlled), *parts)

    def aggregator(self, aggregation: Aggregation) -> Aggregator:
        """The day's aggregator: ours with any plugged-in parts, or the plug-in instance that made the offer."""
        return self._own_aggregator if self.case.scenario.plugins.aggregator else self.aggregator_maker(aggregation)()

    @cached_property
    def _own_aggregator(self) -> Aggregator:
        return self._own_aggregator_maker()()

    def _own_aggregator_maker(self) -> Callable[[], Aggregator]:
        make, carried = self._plugin("aggregator"), self.start.in_aggregators
        return partial(plugged_in, make, self.known_homes, self.outlook, carried, has_offer=True)

    def _plugin(self, role: str) -> Any:
        path = getattr(self.case.scenario.plugins, role)
        return load_plugin(role, path, self.case.folder) if path else None

    # What only the simulated world knows

    def weather(self) -> Callable[[int], StepWeather]:
        return known_weather(actual_outdoor_c(self.case, self.index, self.name), self.outlook.ghi_w_per_m2)

    def setup(self) -> FleetSetup:
        case = self.case
        return FleetSetup(
            starting_from(true_fleet(case, self.name), self.start.truth),
            seed_for(case, f"sensors of {self.name}", self.day.date.toordinal()),
            self._disturbances(),
            self._plugin("buildings"),
            self.start.true_baseline,
            ThermostatSpec(**case.scenario.thermostats.model_dump()),
            seed_for(case, f"traits of {self.name}"),
            self.start.in_homes,
        )

    def _disturbances(self) -> Disturbances:
        twin, outages = self.case.scenario.twin, []
        for outage in twin.outages:
            start = outage.start.replace(tzinfo=outage.start.tzinfo or ZoneInfo(self.day.timezone)).astimezone(UTC)
            outages.append(Outage(start, start + timedelta(hours=outage.hours), outage.share))
        keys = twin.model_dump(include={one.name for one in fields(Disturbances)} - {"outages"})
        return Disturbances(**keys, outages=tuple(outages))


def aggregation_settings(keys: AggregationKeys, scenarios: int) -> AggregationSettings:
    responses = scenarios if keys.refine and keys.method == "affine" else 0
    return AggregationSettings(keys.method, keys.objective, keys.clusters, keys.cache, responses, keys.most_rows)


def recorded_rows(case: FleetCase, name: str) -> Ints:
    """The positions of a fleet's homes to record: all, or its evenly spaced share of ``record.buildings``."""
    size = len(case.homes[name].row)
    share = min(case.scenario.record.buildings / sum(len(homes.row) for homes in case.homes.values()), 1)
    return np.linspace(0, size - 1, max(round(share * size), 1)).round().astype(int)
