"""The audit's rules for the given series, for supply by fuel, and for storage."""

import numpy as np
import pandas as pd

from hvactwin.results.audit.breaches import Array, Breaches
from hvactwin.results.audit.files import RunFiles, StepBlock, StepTable, read_csv, reading


def utility_solar_mw(table: StepTable) -> Array:
    """Utility-scale solar power before curtailment."""
    return np.asarray(table.optional("solar_mw") - table.optional("rooftop_mw") + table.optional("solar_curtailed_mw"))


def gained_mw(units: pd.DataFrame, power_mw: Array) -> Array:
    """The rate at which each storage unit's energy rises, with all losses taken on charging."""
    return np.asarray(-power_mw * np.where(power_mw < 0, units["round_trip_efficiency"].to_numpy(float), 1))


class Supply:
    def __init__(self, run: RunFiles) -> None:
        self.run, self.stored_mwh = run, run.storage["initial_mwh"].to_numpy(float)
        self.actuals_mw: dict[str, pd.Series[float]] = {}
        for name in ("load", "wind", "solar", "rooftop", "hydro"):
            if name in run.scenario:
                with reading(f"{name}.csv"):
                    rows = read_csv(run.folder / f"{name}.csv").set_index("time")
                    self.actuals_mw[name] = rows.filter(like="actual_mw").astype(float).sum(axis=1)

    def check(self, block: StepBlock, breaches: Breaches) -> None:
        self._check_inputs(block.system, breaches)
        buses = block.buses
        cut_mw, most_mw = buses.optional("solar_curtailed_mw"), utility_solar_mw(buses)
        breaches.between("curtailment", buses.axes, "solar_curtailed_mw", cut_mw, 0, most_mw)
        if block.fuels.names:
            burnt_mw = block.generators["power_mw"] @ np.equal.outer(self.run.fuels, block.fuels.names)
            breaches.equal("totals", block.fuels.axes, "power_mw", block.fuels["power_mw"], "generators.csv", burnt_mw)
        if block.storage.names:
            self._check_storage(block.storage, breaches)

    def _check_inputs(self, system: StepTable, breaches: Breaches) -> None:
        """Check that load, wind, solar and hydro equal their input series, or zero where none was given."""
        included_mw = system["hvac_baseline_mw"] * self.run.setting("load", "includes_fleets", False)
        met_mw = {"load": system["load_mw"] + included_mw, "wind": system["wind_mw"], "solar": utility_solar_mw(system)}
        met_mw |= {name: system.optional(f"{name}_mw") for name in ("rooftop", "hydro")}
        # Another simulator may add to the load.
        if self.run.scenario.get("simulators"):
            del met_mw["load"]
        for name, values_mw in met_mw.items():
            given_mw = np.zeros(values_mw.shape)
            if name in self.actuals_mw:
                with reading(f"{name}.csv"):
                    given_mw = self.actuals_mw[name].reindex(system.axes.times).to_numpy()[:, None]
            breaches.equal("inputs", system.axes, f"{name}_mw", values_mw, f"{name}.csv", given_mw)

    def _check_storage(self, table: StepTable, breaches: Breaches) -> None:
        units, power_mw = self.run.storage, table["power_mw"]
        charge_mw, discharge_mw, energy_mwh = units[["charge_mw", "discharge_mw", "energy_mwh"]].to_numpy(float).T
        after_mwh = table["stored_mwh"] + self.run.step_h * gained_mw(units, power_mw)
        breaches.between("storage", table.axes, "power_mw", power_mw, -charge_mw, discharge_mw)
        breaches.between("storage", table.axes, "what it holds after the step", after_mwh, 0, energy_mwh)
        left_mwh = np.vstack([self.stored_mwh, after_mwh[:-1]])
        breaches.equal("storage", table.axes, "stored_mwh", table["stored_mwh"], "the step before", left_mwh)
        self.stored_mwh = after_mwh[-1]
