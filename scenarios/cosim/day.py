"""One planned day, run in closed loop and written to its folder."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from hvactwin.core import fallbacks, files
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.notices import Notice
from hvactwin.results.folder import write_json
from hvactwin.results.summary_types import DayRecord, DaySolve
from hvactwin.results.tables import TableWriter
from hvactwin.runtime.pace import Pace
from hvactwin.runtime.stepping import Inputs, by_sender, only
from hvactwin.scenarios.cosim.guests import Guest
from hvactwin.scenarios.cosim.midnight import Midnight, on_h_after
from hvactwin.scenarios.cosim.planning import Planned
from hvactwin.scenarios.cosim.reference import commitment_arrays
from hvactwin.scenarios.cosim.setups import stage_for
from hvactwin.scenarios.cosim.world import simulate
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.scenarios.inputs.case import Case
from hvactwin.sims.influx import InfluxStream


def _stored(notices: Iterable[Notice]) -> list[dict[str, Any]]:
    return [asdict(notice) for notice in notices]


def opening_record(planned: Planned) -> DayRecord:
    plan, day = planned.plan, planned.system.basis.day
    units = planned.system.grid.generators
    shortfalls_mwh = np.zeros(len(plan.probability))
    for fleet, aggregation in enumerate(planned.aggregations.values()):
        shortfalls_mwh += [aggregation.undeliverable_mwh(change_mw) for change_mw in plan.change_mw[..., fleet]]
    notices = list(planned.notices)
    if shortfalls_mwh.any():
        notices.append(
            Notice(
                "undeliverable",
                f"The offer promises too much: in {np.count_nonzero(shortfalls_mwh)} of {len(shortfalls_mwh)} wind "
                f"scenarios the buildings cannot deliver the planned call, by up to {shortfalls_mwh.max():.2f} MWh.",
                "plan",
            )
        )
    dispatch: DaySolve = {
        "objective_usd": plan.solve.objective_usd,
        "bound_usd": plan.solve.bound_usd,
        "variables": plan.solve.variables,
        "binaries": plan.solve.binaries,
        "timed_out": plan.solve.timed_out,
        "wanted_gap": plan.solve.wanted_gap,
        "gap": plan.solve.gap,
        "reached_gap": plan.solve.reached_gap,
        "reserve_mwh": float((plan.raise_capacity_mw + plan.lower_capacity_mw).sum() * day.step_h),
        "expected_cost_usd": plan.expected_cost_usd,
        "undeliverable_rate": float(plan.probability @ (shortfalls_mwh > 0)),
        "undeliverable_mwh": float(plan.probability @ shortfalls_mwh),
    }
    return {
        "start": day.timestamp(0),
        "dispatch": dispatch,
        "initial_state": {
            "on_h": units.initial_on_h.tolist(),
            "power_mw": [None if np.isnan(mw) else mw for mw in units.initial_p_mw.tolist()],
        },
        "heat_usd_per_mwh": planned.system.dearest_usd_per_mwh,
        "timings_s": dict(planned.timings_s),
        "notices": _stored(notices),
    }


@dataclass
class DayRun:
    """Runs a planned day. ``record`` is updated at every step, so that it is valid however the day ends."""

    case: Case
    index: int
    midnight: Midnight
    planned: Planned
    folder: Path
    record: DayRecord = field(init=False)

    def __post_init__(self) -> None:
        self.record = opening_record(self.planned)
        self._orders: dict[int, Floats] = {}

    def run(
        self,
        stream: InfluxStream | None = None,
        pace: Pace | None = None,
        advance: Callable[[int], None] = lambda steps: None,
        guests: Sequence[Guest] = (),
        announce: Callable[[Floats | None], None] = lambda commitment: None,
    ) -> Midnight:
        """Run the day, and return its last state. ``announce`` gets the commitment, then each step's orders or None."""
        announce(self.planned.plan.slot_on)
        case, day, record = self.case, self.case.days[self.index].day, self.record
        stage = stage_for(case, self.index, self.midnight, self.planned)
        record["notices"] += _stored(notice for guest in guests for notice in guest.begin_day(self.index))
        self.folder.mkdir(parents=True, exist_ok=True)
        started_s, last, before_the_day = time.perf_counter(), dict[str, Any](), record["notices"]

        def receive(step: int, inputs: Inputs) -> None:
            record["fleets"] = list(by_sender(inputs, "standing").values())
            noted = Counter[Notice]()
            for code, text, times in chain.from_iterable(inputs["fallbacks"].values()):
                noted[Notice(code, text)] += times
            record["notices"] = before_the_day + _stored(fallbacks.as_notices(noted))
            if step == day.steps:
                last.update(inputs)
                return
            for records in inputs["records"].values():
                tables.write(records)
            if (orders := only(inputs, "dispatch")["grid"]["orders"]) is not None:
                self._orders[step] = np.array(orders)
            announce(orders)
            if stream:
                stream.send(inputs["records"].values())
            record["totals"], record["end"] = only(inputs, "totals"), day.timestamp(step + 1)
            record["peaks"] = only(inputs, "peaks")
            record["timings_s"]["closed_loop"] = time.perf_counter() - started_s
            advance(1)

        with TableWriter(self.folder, day.timezone) as tables:
            simulate(stage, receive, case.scenario.plugins.separate_processes, pace, guests)
        for guest in guests:
            if guest.continues:
                guest.heard = {column: value for column, (value,) in last["records"]["grid.main"]["system"].items()}
        return self._close(last)

    def _close(self, last: Inputs) -> Midnight:
        """Save what the next day, a resumed run and a validation need. ``day.json`` marks the day as finished."""
        case, planned = self.case, self.planned
        closing, control, continues = last["closing"], by_sender(last, "control"), case.scenario.baselines_continue
        units = {key: np.array(values) for key, values in closing["grid.main"].items()}
        midnight = Midnight(
            {name: FleetMidnight.after(closing[f"buildings.{name}"], control[name], continues) for name in case.fleets},
            on_h_after(planned.system.grid.generators.initial_on_h, units.pop("on"), planned.system.basis.day.step_h),
            **units,
            in_operator={name: np.array(values) for name, values in only(last, "carried").items()},
            in_commitment=planned.in_commitment,
        )
        arrays: dict[str, Floats | Bools] = {
            **midnight.arrays(),
            **commitment_arrays(planned.plan.slot_on, self._orders),
        }
        for number, (name, aggregation) in enumerate(planned.aggregations.items()):
            recorded = control[name].keys() & {"calls_mw", "planned_kw", "points"}
            arrays |= {f"{key}_{number}": control[name][key] for key in recorded}
            arrays[f"controlled_{number}"] = aggregation.controlled
        np.savez(self.folder / files.DAY_STATE, allow_pickle=False, **arrays)
        write_json(self.folder / files.DAY_RECORD, self.record)
        return midnight
