"""Simulates a case's fleets under calls that are planned without a grid, and writes what they did."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.core import fallbacks, files
from hvactwin.core.messages import Call
from hvactwin.core.notices import Notice, over_days
from hvactwin.results.destination import Destination
from hvactwin.results.folder import write_json
from hvactwin.results.influx.target import InfluxTarget
from hvactwin.results.summary import comfort_notices, fleet_indicators
from hvactwin.results.tables import COLUMNS, TableWriter, rows
from hvactwin.runtime.progress import Progress
from hvactwin.scenarios.cosim.monitoring import monitoring
from hvactwin.scenarios.fleet_day.day import FleetDay, recorded_rows
from hvactwin.scenarios.fleet_day.loop import FleetLoop
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.sims.influx import InfluxStream
from hvactwin.sims.models.home_records import building_rows, day_totals, state_columns
from hvactwin.sims.models.scores import step_totals
from hvactwin.workflows.opening import opening_summary, write_inputs


class CalledDay(NamedTuple):
    """A caller's plan for one fleet's day."""

    aggregation: Aggregation
    calls: Sequence[Call]  # one for each step


@dataclass
class CalledDays:
    """The simulation of all days. ``run`` writes the inputs, ``fleets.csv`` and ``buildings.parquet``."""

    case: FleetCase
    caller: Callable[[FleetDay], CalledDay]
    destination: Destination
    progress: Progress
    influx: InfluxTarget | None = None
    notices: list[Notice] = field(default_factory=list)

    def run(self, kind: str) -> dict[str, Any]:
        """Returns the summary of what the fleets did."""
        case, folder, started_s = self.case, self.destination.work, time.perf_counter()
        summary: dict[str, Any] = {**opening_summary(case), "kind": kind}
        write_json(folder / files.SUMMARY, summary)
        write_inputs(case, self.destination)
        self._totals, self._rebound_peak_mw, self._planning_s = defaultdict[str, float](float), 0.0, 0.0
        midnights = {name: FleetMidnight.first(case, name) for name in case.fleets}
        first, last, standing, by_date = case.days[0].day, case.days[-1].day, [], {}
        names, span = (summary["run_id"], summary["name"]), (first.start, last.end)
        with (
            monitoring(
                self.influx, self.destination, *names, *span, None, False, self.progress.say, self.notices
            ) as stream,
            TableWriter(folder, first.timezone, tables=("fleets",)) as tables,
        ):
            for index, inputs in enumerate(case.days):
                with fallbacks.recording() as noted:
                    days = [FleetDay(case, index, name, start) for name, start in midnights.items()]
                    loops, notices = self._one_day(days, tables, stream)
                by_date[str(inputs.day.date)] = notices + fallbacks.as_notices(noted)
                midnights = {name: loop.midnight(case.scenario.baselines_continue) for name, loop in loops.items()}
                standing.append([day_totals(loop.homes) for loop in loops.values()])
        figures = fleet_indicators(self._totals, self._rebound_peak_mw, standing)
        self.notices += over_days(by_date) + comfort_notices(figures["comfort"], case.scenario.comfort.risk)
        steps = sum(inputs.day.steps for inputs in case.days)
        simulated = {"start": first.timestamp(0), "end": last.timestamp(last.steps), "steps": steps}
        timings_s = {"aggregation": self._planning_s, "total": time.perf_counter() - started_s}
        return summary | simulated | dict(figures) | {"timings_s": timings_s}

    def _one_day(
        self, days: list[FleetDay], tables: TableWriter, stream: InfluxStream | None
    ) -> tuple[dict[str, FleetLoop], list[Notice]]:
        """Simulate all fleets for a day, step by step together, so that the tables are in time order."""
        loops, plays, notices, started_s, day = {}, [], [], time.perf_counter(), days[0].day
        for fleet in days:
            aggregation, calls = self.caller(fleet)
            loops[fleet.name] = FleetLoop.of(fleet, fleet.aggregator(aggregation))
            plays.append(loops[fleet.name].play(calls, fleet.weather()))
            notices += [notice.about(f"Fleet {fleet.name}") for notice in aggregation.notices]
        self._planning_s += time.perf_counter() - started_s
        recorded = {name: recorded_rows(self.case, name) for name in loops}
        with self.progress.stage(f"{day.date} simulating the homes", day.steps) as advance:
            for step, by_fleet in enumerate(zip(*plays, strict=True)):
                records = []
                for (name, loop), flows in zip(loops.items(), by_fleet, strict=True):
                    for key, value in step_totals(flows, day.step_h).items():
                        self._totals[key] += float(value)
                    fleets = rows("fleets", day.timestamp(step), _fleet_row(name, loop, flows))
                    records.append({"fleets": fleets, "buildings": building_rows(loop.homes, recorded[name], name)})
                    tables.write(records[-1])
                self._rebound_peak_mw = max(self._rebound_peak_mw, float(sum(one["rebound_mw"] for one in by_fleet)))
                if stream:
                    stream.send(records)
                advance(1)
        return loops, notices


def _fleet_row(name: str, loop: FleetLoop, flows: dict[str, Any]) -> dict[str, list[Any]]:
    """A row of ``fleets.csv``. Without a grid, the columns of capacity and of sampling noise are zero."""
    report = loop.report()
    known = {"fleet": name, "least_mw": report.least_mw, "most_mw": report.most_mw}
    known |= flows | state_columns(loop.homes)
    return {column: [known.get(column, 0.0)] for column in COLUMNS["fleets"]}
