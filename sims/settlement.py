"""The grid's mosaik adapter."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hvactwin.core.accounts import Settled
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Plan, System
from hvactwin.core.messages import Dispatch, Reading
from hvactwin.results.tables import COLUMNS, Columns, rows
from hvactwin.runtime.stepping import Entity, Inputs, Simulator, by_sender, only
from hvactwin.sims.models.settlement import Ledger


class Settlement(Entity):
    """Settles each step. Each column of the system table is also an attribute, for other simulators to read."""

    attributes = (
        *("weather", "reading", "dispatch", "report", "draw", "records", "totals"),
        *("meters", "output", "peaks", "closing"),
        *COLUMNS["system"][1:],
    )

    def __init__(
        self,
        system: System,
        plan: Plan,
        opening_records: dict[str, Columns],
        components_of: Callable[[System], Sequence[Settled]],
    ) -> None:
        self.day, self._fleet_names, self._opening = system.basis.day, list(system.fleet_bus), opening_records
        self._ledger = Ledger(system, plan, components_of(system))

    def step(self, step: int, inputs: Inputs) -> dict[str, Any]:
        reading, dispatch = Reading.decode(only(inputs, "reading")), Dispatch.decode(only(inputs, "dispatch")["grid"])
        meters = Reading.decode(only(inputs, "meters"))
        tables = self._ledger.settle(step, reading, meters, dispatch, self._fleet_columns(inputs))
        tables["system"] |= {key: [only(inputs, "weather")[key]] for key in ("outdoor_c", "outdoor_forecast_c")}
        records = {table: rows(table, self.day.timestamp(step), columns) for table, columns in tables.items()}
        return {column: value for column, (value,) in tables["system"].items()} | {
            "records": records | (self._opening if step == 0 else {}),
            "totals": dict(self._ledger.totals),
            "peaks": dict(self._ledger.peaks),
            "output": self._ledger.units.output_mw.tolist(),
            "closing": self._closing() if step == self.day.steps - 1 else None,
        }

    def _closing(self) -> dict[str, list[Any]]:
        """What the units and the storage carry over midnight."""
        units = self._ledger.units
        carried = {
            "on": units.orders.on(self.day.steps),
            "online_share": units.online_share,
            "orders": units.orders.for_tomorrow(),
            "power_mw": units.output_mw.round(6),
            "stored_mwh": self._ledger.stored_mwh,
        }
        return {name: values.tolist() for name, values in carried.items()}

    def _fleet_columns(self, inputs: Inputs) -> dict[str, Floats]:
        """Each fleet's report, call and draw, as columns. ``baseline_mw`` is the true one, not the reported one."""
        draws, reports = by_sender(inputs, "draw"), by_sender(inputs, "report")
        calls, columns = only(inputs, "dispatch")["calls"], defaultdict[str, list[float]](list)
        for name in self._fleet_names:
            agreed = {"called_mw": calls[name]["change_mw"], "reported_baseline_mw": reports[name]["baseline_mw"]}
            agreed["planned_rebound_mw"] = reports[name]["rebound_mw"]
            for column, value in (reports[name] | draws[name] | agreed).items():
                columns[column].append(value)
        return {column: np.array(columns[column]) for column in (*COLUMNS["fleets"][2:], *columns)}


class GridSimulator(Simulator):
    entity = Settlement
