"""The indices, the ELCC and the replayed days of a study of adequacy, as tables and a summary."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from hvactwin.core import files
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.notices import Notice
from hvactwin.core.outages import CapacityTable
from hvactwin.results import intervals
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.scenarios.inputs.case import AdequacyCase
from hvactwin.workflows.adequacy import replays, weather
from hvactwin.workflows.adequacy.relief import Limits, Reach, changes_mw, on_thermostats
from hvactwin.workflows.adequacy.sampling import BATCHES, Losses, Option, SampledSystem, elcc_mw
from hvactwin.workflows.answering import Answer
from hvactwin.workflows.event.walks import each_fleet, step_times

# By default there are enough samples for so many days of lost load, within these numbers of hours in all.
_SAMPLED_LOSS_DAYS, _SAMPLED_HOURS = 3000, (2e7, 4e8)
# With fewer hours of loss in the samples, their ratio tells nothing.
_FEWEST_LOSS_HOURS = 30
_TRIAL_DAYS = 8
_NO_FLEET = Reach(np.zeros((0, 4, 0)), np.zeros((2, 3, 0)), np.zeros(0), np.zeros(0, dtype=np.int64))


@dataclass
class AdequacyStudy:
    """``answer`` does it all. Arrays are by hour."""

    case: AdequacyCase
    workers: Workers
    progress: Progress

    def __post_init__(self) -> None:
        case, self._keys, self._notices = self.case, self.case.scenario.adequacy, list[Notice]()
        self._day: Ints = np.repeat(np.arange(len(case.days)), [one.day.steps for one in case.days])
        self._table, self._years = CapacityTable.of(case.units), max(round(len(case.days) / 365.25), 1)
        series_mw = {kind: np.concatenate([one.actual_mw[:, 0] for one in days]) for kind, days in case.power.items()}
        self._load_mw = series_mw.pop("load")
        self._plants_mw = sum(series_mw.values(), 0 * self._load_mw)

    def _daily_most(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, np.flatnonzero(np.diff(self._day, prepend=-1)), axis=-1)

    def _exact(self, net_load_mw: Floats) -> dict[str, float]:
        lolp, shortfall_mw = self._table.risk(net_load_mw)
        return {"lolh": lolp.sum(), "lole_days": self._daily_most(lolp).sum(), "eue_mwh": shortfall_mw.sum()}

    def _by_batch(self, losses: Losses) -> dict[str, Floats]:
        """A day counts with the probability of its riskiest hour, as in the published indices."""
        riskiest = pd.Series(losses.lolp.mean(axis=0)).groupby(self._day).idxmax()
        return {
            "lolh": losses.lolp.sum(axis=1),
            "lole_days": losses.lolp[:, riskiest].sum(axis=1),
            "eue_mwh": losses.eue_mwh,
        }

    def answer(self) -> Answer:
        case, peaks_mw = self.case, self._daily_most(self._load_mw)
        own = each_fleet(case, case.days[0].day.date, case.days[-1].day.date)
        self._fleets = [weather.as_it_came(one, peaks_mw if self._keys.pair_weather else None) for one in own]
        uncalled = self.workers.gather(
            on_thermostats, [(one,) for one in self._fleets], self.progress, "the homes' year"
        )
        fleets_mw = sum((baseline_mw for baseline_mw, _ in uncalled), 0 * self._load_mw)
        correlation, unrelated = weather.relation(peaks_mw, self._daily_most(fleets_mw))
        self._notices += unrelated
        assert case.scenario.load
        self._load_mw = self._load_mw + fleets_mw * (not case.scenario.load.includes_fleets)
        if (fleets_mw > self._load_mw + 1e-6).any():
            text = (
                "At times the fleets draw more than the whole load, which is taken to include them. Lower their count."
            )
            self._notices.append(Notice("size", text))
        given_mw, scale = self._load_mw - self._plants_mw, self._load_scale()
        scaled_mw = (scale or 1) * self._load_mw - self._plants_mw
        reach, shares = self._reach(uncalled, self._table.risk(scaled_mw)[0])
        homes = float(sum(rows.count.sum() for rows in case.fleets.values()))
        summary: dict[str, Any] = {"days": len(case.days), "peak_load_mw": self._load_mw.max(), "load_scale": scale}
        summary |= {"weather_correlation": correlation, "fleets": shares, "fleets_peak_mw": fleets_mw.max()}
        indices, lolp = self._indices(given_mw, reach)
        hours = {"time": [one.isoformat() for one in step_times(case)], "net_load_mw": given_mw, "fleets_mw": fleets_mw}
        risk = pd.DataFrame(hours | {"lolp_without_fleets": self._table.risk(given_mw)[0], "lolp_with_fleets": lolp})
        summary |= indices | dict.fromkeys(("elcc_mw", "elcc_interval_mw", "replayed"))
        tables = {files.RISK: risk}
        if scale:
            sizes = [
                1.0,
                *(
                    one
                    for one in self._keys.sizes
                    if one != 1 and homes and (one * fleets_mw <= scale * self._load_mw).all()
                ),
            ]
            found, more = self._capacity(scaled_mw, reach, sizes, homes, hours["time"])
            summary, tables = summary | found, tables | more
        return Answer(summary, tables, self._notices)

    def _load_scale(self) -> float | None:
        """The factor on the load at which the ELCC is found. None if there can be no ELCC."""
        wanted = self._keys.lole_days_per_year * self._years
        if not self._exact(self._load_mw - self._plants_mw)["lolh"]:
            text = (
                "This system never loses load: the units that cannot fail cover every hour. So there is no ELCC to "
                "find. Check forced_outage_rate and the size of the load."
            )
            self._notices.append(Notice("size", text))
            return None
        if not wanted:
            return 1.0

        def beyond(scale: float) -> float:
            return self._exact(scale * self._load_mw - self._plants_mw)["lole_days"] - wanted

        most = 2 * (self._table.capacity_mw[-1] + self._plants_mw.max()) / self._load_mw.max()
        if beyond(most) < 0 or beyond(0) > 0:
            self._notices.append(Notice("size", "No load gives adequacy.lole_days_per_year, so it was left as given."))
            return 1.0
        # The index rises in steps, so this is the first scale at which it is reached.
        return float(optimize.bisect(beyond, 0, most, xtol=1e-7)) + 2e-7

    def _reach(self, uncalled: Sequence[tuple[Floats, Reach]], lolp: Floats) -> tuple[Reach, dict[str, Any]]:
        """The model of all the fleets, fitted to trial calls on the riskiest days."""
        riskiest = pd.Series(lolp).groupby(self._day).idxmax()
        peaks = sorted(riskiest, key=lambda hour: (-lolp[hour], -self._load_mw[hour]))[:_TRIAL_DAYS]
        jobs = [
            (fleet, self._day, baseline_mw, peaks[number % len(peaks)], number)
            for fleet, (baseline_mw, _) in zip(self._fleets, uncalled, strict=True)
            for number in range(_TRIAL_DAYS)
        ]
        trials = iter(self.workers.gather(replays.trial_calls, jobs, self.progress, "trial calls on the homes"))
        shares = [replays.fitted_shares(reach, list(islice(trials, _TRIAL_DAYS))) for _, reach in uncalled]
        fitted = [reach.derated(*one) for (_, reach), one in zip(uncalled, shares, strict=True)]
        named = {
            name: {"responding_share": one[0], "room_share": one[1]}
            for name, one in zip(self.case.fleets, shares, strict=True)
        }
        return Reach.of_all(fitted) if fitted else _NO_FLEET, named

    def _system(self, net_load_mw: Floats) -> SampledSystem:
        keys, hours = self._keys, len(self._day)
        needed = _SAMPLED_LOSS_DAYS / max(self._exact(net_load_mw)["lole_days"], 1e-12)
        samples = keys.samples or np.clip(needed * hours, *_SAMPLED_HOURS) / hours
        limits = Limits(keys.events_per_year or np.inf, keys.hours_per_event or np.inf)
        limits = Limits(*map(float, limits))
        seed, each = seed_for(self.case, "outages of adequacy"), int(np.ceil(samples / BATCHES))
        return SampledSystem(self.case.units, net_load_mw, self._day, limits, seed, each)

    def _indices(self, net_load_mw: Floats, reach: Reach) -> tuple[dict[str, Any], Floats]:
        """The samples give the share of each exact index that the fleets leave. Also returns the LOLP with them."""
        system, exact = self._system(net_load_mw), self._exact(net_load_mw)
        with self.progress.stage("sampling outages"):
            losses = system.losses([Option(_NO_FLEET), Option(reach)], self.workers)
        (without, with_them), samples = map(self._by_batch, losses), BATCHES * system.samples_a_batch
        riskiest = pd.Series(net_load_mw).groupby(self._day).idxmax()
        without["lole_days"] = losses[0].lolp[:, riskiest].sum(axis=1)
        sampled = {name: intervals.mean_of(values, BATCHES) for name, values in without.items()}
        is_told = samples * sampled["lolh"]["value"] >= _FEWEST_LOSS_HOURS and sampled["lole_days"]["value"] > 0
        if not is_told and exact["lolh"]:
            text = (
                f"At the load as given, losses are too rare for {samples:,} samples to tell what the fleets change, so "
                "with_fleets gives them no credit. Raise adequacy.samples, or load.scale."
            )
            self._notices.append(Notice("sample", text))
        left = {}
        for name, value in exact.items():
            same = self._by_batch(losses[0])[name]
            share = with_them[name].mean() / same.mean() if is_told else 1.0
            half = intervals.half_width(with_them[name] - share * same) / same.mean() if is_told else 0.0
            left[name] = {
                "value": value * share,
                "low": value * max(share - half, 0) * is_told,
                "high": value * (share + half),
            }
        summary = {
            "samples": samples,
            "without_fleets": exact | {"sampled": sampled, "days_with_loss": losses[0].days_with_loss.mean()},
            "with_fleets": {name: one["value"] for name, one in left.items()}
            | {"intervals": {name: [one["low"], one["high"]] for name, one in left.items()}}
            | {name: getattr(losses[1], name).mean() for name in ("days_with_loss", "events", "called_hours")},
        }
        return summary, losses[1].lolp.mean(axis=0)

    def _capacity(
        self, net_load_mw: Floats, reach: Reach, sizes: Sequence[float], homes: float, times: Any
    ) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        system = self._system(net_load_mw)
        with self.progress.stage("finding the ELCC"):
            (without,) = system.losses([Option(_NO_FLEET)], self.workers)
            if without.lolp.sum() * system.samples_a_batch < _FEWEST_LOSS_HOURS:
                text = "Losses are too rare in the samples to give an ELCC. Raise adequacy.lole_days_per_year."
                self._notices.append(Notice("sample", text))
                return {}, {}
            found = elcc_mw(system, [reach.derated(size) for size in sizes], without, self.workers)
        (elcc, losses), table = found[0], pd.DataFrame([one for one, _ in found]).add_suffix("_mw")
        table = table.rename(columns={"value_mw": "elcc_mw"}).assign(size=sizes, homes=np.multiply(sizes, homes))
        table["firm_kw_per_home"] = 1000 * table["elcc_mw"] / table["homes"].clip(lower=1e-9)
        summary = {
            "elcc_mw": elcc["value"],
            "elcc_interval_mw": [elcc["low"], elcc["high"]],
            "at_elcc": self._exact(net_load_mw)
            | {"samples": BATCHES * system.samples_a_batch, "events": losses.events.mean()}
            | {"called_hours": losses.called_hours.mean()},
        }
        tables = {files.ELCC: table.sort_values("size")}
        carrying = replace(system, net_load_mw=net_load_mw + elcc["value"])
        if homes and (days := list(islice(self._scarce_days(carrying, reach), self._keys.replayed_days))):
            summary["replayed"], tables[files.REPLAYED] = self._replayed(days, times)
        return summary, tables

    def _scarce_days(self, system: SampledSystem, reach: Reach) -> Iterator[tuple[range, Floats]]:
        """Sampled days with a call, from its first hour until its last, with each fleet's change of load."""
        for spare_mw in (one for batch in range(BATCHES) for one in system.spare_mw(batch)):
            for sample_mw in changes_mw(reach, spare_mw, self._day, system.limits):
                called = np.flatnonzero(sample_mw.sum(axis=1) < -1e-6)
                # One day of each sample, so that all have other outages.
                if len(called := called[self._day[called] == self._day[called[:1]].sum()]):
                    yield range(called[0], called[-1] + 1), sample_mw[called[0] : called[-1] + 1]

    def _replayed(self, days: Sequence[tuple[range, Floats]], times: Any) -> tuple[dict[str, Any], pd.DataFrame]:
        jobs = [
            (fleet, self._day, hours, counted_mw[:, place], number)
            for number, (hours, counted_mw) in enumerate(days)
            for place, fleet in enumerate(self._fleets)
        ]
        found = self.workers.gather(replays.replay, jobs, self.progress, "replaying scarce days")
        table = pd.concat(
            pd.DataFrame(
                {"time": times[hours.start : hours.stop], "day": number + 1, "fleet": next(iter(fleet.fleets))}
            ).assign(counted_mw=counted_mw, change_mw=one.change_mw, worse_share=one.worse_share)
            for (fleet, _, hours, counted_mw, number), one in zip(jobs, found, strict=True)
        )
        cut_mw = (-table["counted_mw"]).clip(lower=0)
        by_day = table.assign(cut=cut_mw, came=(-table["change_mw"]).clip(0).clip(upper=cut_mw.to_numpy())).groupby(
            "day"
        )
        cut_mwh, came_mwh = by_day["cut"].sum().to_numpy(), by_day["came"].sum().to_numpy()
        share = came_mwh.sum() / cut_mwh.sum()
        half = intervals.half_width(came_mwh - share * cut_mwh) / cut_mwh.mean()
        worst = table["worse_share"].max()
        if share < 0.95 or worst > self.case.scenario.comfort.risk:
            text = (
                f"On the replayed days the homes gave {share:.0%} of what was counted on, and up to {worst:.1%} were "
                "worse off than on their thermostats. The ELCC is too high by about as much as is lacking."
            )
            self._notices.append(Notice("undeliverable", text))
        delivered = {"value": share, "low": max(share - half, 0), "high": min(share + half, 1)}
        return {"days": len(days), "delivered_share": delivered, "most_worse_share": worst}, table
