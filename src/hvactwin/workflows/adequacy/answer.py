"""Runs a resource adequacy study, and makes its tables and summary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.core import fallbacks, files
from hvactwin.core.arrays import Floats
from hvactwin.core.outages import CapacityTable
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.scenarios.inputs.case import AdequacyCase
from hvactwin.workflows.adequacy import weather
from hvactwin.workflows.adequacy.indices import FEWEST_LOSS_HOURS, ExactRisk, highest_hours
from hvactwin.workflows.adequacy.relief import NO_FLEET, EventLimits, Reach, on_thermostats
from hvactwin.workflows.adequacy.replays import TRIAL_DAYS, FullSimulation
from hvactwin.workflows.adequacy.sampling import BATCHES, Option, SampledSystem, elcc_mw
from hvactwin.workflows.answering import Answer
from hvactwin.workflows.event.walks import each_fleet, step_times

# By default, sample until this many days with lost load are expected, within this range of total simulated hours.
_SAMPLED_LOSS_DAYS, _SAMPLED_HOURS = 3000, (2e7, 4e8)
_SHORTEST_SEASON_DAYS = 60


class AdequacyStudy:
    """The constructor simulates the homes on their thermostats, and ``answer`` does the rest. Arrays are by hour."""

    def __init__(self, case: AdequacyCase, workers: Workers, progress: Progress) -> None:
        self._case, self._keys, self._workers, self._progress = case, case.scenario.adequacy, workers, progress
        self._day = np.repeat(np.arange(len(case.days)), [one.day.steps for one in case.days])
        self._times = [one.isoformat() for one in step_times(case)]
        self._exact = ExactRisk(CapacityTable.of(case.units), self._day)
        self.homes = case.buildings
        series_mw = {kind: np.concatenate([one.actual_mw[:, 0] for one in days]) for kind, days in case.power.items()}
        load_mw = series_mw.pop("load")
        self._plants_mw, peaks_mw = sum(series_mw.values(), 0 * load_mw), self._daily_peaks(load_mw)
        fleets = [
            weather.as_it_came(one, peaks_mw if self._keys.pair_weather else None)
            for one in each_fleet(case, case.days[0].day.date, case.days[-1].day.date)
        ]
        self._uncalled = workers.gather(on_thermostats, [(one,) for one in fleets], progress, "homes on thermostats")
        self._simulation = FullSimulation(fleets, self._day, workers, progress)
        self._fleets_mw = sum((baseline_mw for baseline_mw, _ in self._uncalled), 0 * load_mw)
        self._correlation = weather.correlation(peaks_mw, self._daily_peaks(self._fleets_mw))
        assert case.scenario.load
        self._load_mw = load_mw if case.scenario.load.includes_fleets else load_mw + self._fleets_mw
        if not self._fits_in_the_load(1.0):
            fallbacks.note("size", "At times the fleets draw more than the load that includes them. Lower their count.")
        if len(case.days) < _SHORTEST_SEASON_DAYS:
            fallbacks.note(
                "stand-in",
                f"The ELCC and a home's value take these {len(case.days)} day(s) to hold a whole year's risk. Give at "
                "least the peak season, with time.start and time.days.",
            )

    def _daily_peaks(self, values: Floats) -> Floats:
        return values[highest_hours(values, self._day)]

    def _fits_in_the_load(self, size: float) -> bool:
        return bool((size * self._fleets_mw <= np.maximum(self._load_mw, 0) + 1e-6).all())

    def answer(self) -> Answer:
        days, given_mw = len(self._case.days), self._load_mw - self._plants_mw
        wanted_days = self._keys.lole_days_per_year * max(round(days / 365.25), 1)
        scale = self._exact.load_scale(self._load_mw, self._plants_mw, wanted_days)
        scaled_mw = (scale or 1) * self._load_mw - self._plants_mw
        riskiest = sorted(highest_hours(scaled_mw, self._day), key=lambda hour: -scaled_mw[hour])[:TRIAL_DAYS]
        reach, shares = self._simulation.fitted(self._uncalled, riskiest)
        system = self._system(given_mw)
        with self._progress.stage("sampling outages"):
            without, with_them = system.losses([Option(NO_FLEET), Option(reach)], self._workers)
        summary: dict[str, Any] = {
            **self._exact.beside_samples(given_mw, without, with_them, BATCHES * system.samples_a_batch),
            "days": days,
            "peak_load_mw": self._load_mw.max(),
            "fleets_peak_mw": self._fleets_mw.max(),
            "load_scale": scale,
            "weather_correlation": self._correlation,
            "fleets": shares,
            **dict.fromkeys(("elcc_mw", "elcc_interval_mw", "replayed")),
        }
        risk = {
            "time": self._times,
            "net_load_mw": given_mw,
            "fleets_mw": self._fleets_mw,
            "lolp_without_fleets": self._exact.table.risk(given_mw)[0],
            "lolp_with_fleets": with_them.lolp.mean(axis=0),
        }
        sizes = [
            one for one in self._keys.sizes if self.homes and one != 1 and self._fits_in_the_load(one / (scale or 1))
        ]
        capacity = self._firm_capacity(scaled_mw, reach, [1.0, *sizes]) if scale else Answer({}, {})
        return Answer(summary | capacity.summary, {files.RISK: pd.DataFrame(risk), **capacity.tables})

    def _system(self, net_load_mw: Floats) -> SampledSystem:
        keys, hours = self._keys, len(self._day)
        needed = _SAMPLED_LOSS_DAYS / max(self._exact.indices(net_load_mw)["lole_days"], 1e-12)
        samples = keys.samples or np.clip(needed * hours, *_SAMPLED_HOURS) / hours
        limits = EventLimits(float(keys.events_per_year or np.inf), float(keys.hours_per_event or np.inf))
        seed, each = seed_for(self._case, "outages of adequacy"), int(np.ceil(samples / BATCHES))
        return SampledSystem(self._case.units, net_load_mw, self._day, limits, seed, each)

    def _firm_capacity(self, net_load_mw: Floats, reach: Reach, sizes: Sequence[float]) -> Answer:
        """The ELCC for each of ``sizes``, which are multiples of the scenario's fleets. The first must be 1."""
        system = self._system(net_load_mw)
        with self._progress.stage("finding the ELCC"):
            (without,) = system.losses([Option(NO_FLEET)], self._workers)
            if without.lolp.sum() * system.samples_a_batch < FEWEST_LOSS_HOURS:
                fallbacks.note("sample", "Losses are too rare in the samples to give an ELCC. Raise adequacy.samples.")
                return Answer({}, {})
            found = elcc_mw(system, [reach.derated(size) for size in sizes], without, self._workers)
        table = pd.DataFrame([one for one, _ in found]).set_axis(["elcc_mw", "low_mw", "high_mw"], axis=1)
        table = table.assign(size=sizes, homes=np.multiply(sizes, self.homes))
        table["firm_kw_per_home"] = 1000 * table["elcc_mw"] / table["homes"].clip(lower=1e-9)
        (elcc, losses), tables = found[0], {files.ELCC: table.sort_values("size")}
        calls = {"events": losses.events.mean(), "called_hours": losses.called_hours.mean()}
        summary = {
            "elcc_mw": elcc["value"],
            "elcc_interval_mw": [elcc["low"], elcc["high"]],
            "at_elcc": self._exact.indices(net_load_mw) | calls | {"samples": BATCHES * system.samples_a_batch},
        }
        carrying = replace(system, net_load_mw=net_load_mw + elcc["value"])
        if calls["events"] and (days := carrying.scarce_days(reach, self._keys.replayed_days)):
            summary["replayed"], tables[files.REPLAYED] = self._simulation.replayed(days, self._times)
        return Answer(summary, tables)
