"""The audit's rules for operating reserve. That the lines can carry it is checked with the power flow."""

import numpy as np
import pandas as pd

from hvactwin.results.audit.breaches import Array, Breaches
from hvactwin.results.audit.files import RunFiles, StepBlock, StepTable, read_csv, reading
from hvactwin.results.audit.supply import utility_solar_mw

RULE = "operating reserve"


class OperatingReserve:
    """Checks that each provider could deliver its reserve in time, and that reserve plus shortfall meets the need."""

    def __init__(self, run: RunFiles) -> None:
        self.run = run
        self.plants_mw: Array = np.full((1, 1), np.inf)
        self.response_minutes = run.setting("operating_reserve", "response_minutes", 0)
        self.ramp_mw_per_minute = np.nan_to_num(run.unit("ramp_mw_per_h"), nan=1e12) / 60
        self.series_mw, self.was_out = pd.DataFrame(), np.zeros((1, len(run.units)))
        if run.setting("operating_reserve", "file", None):
            with reading("operating_reserve.csv"):
                self.series_mw = read_csv(run.folder / "operating_reserve.csv").set_index("time")

    def check(self, block: StepBlock, breaches: Breaches) -> None:
        run, units, fleets, system = self.run, block.generators, block.fleets, block.system
        share, set_mw, called_mw = units["online_share"], units["set_point_mw"], fleets["called_mw"]
        # The operator still counts on a tripped unit until the next step.
        has_just_tripped = np.diff(units.optional("forced_out"), axis=0, prepend=self.was_out) > 0
        self.was_out = units.optional("forced_out")[-1:]
        from_plants_mw = np.zeros(system["wind_mw"].shape)
        for side, room_mw, capacity_mw in (
            ("up", share * run.unit("p_max_mw") - set_mw, fleets["lower_capacity_mw"] + called_mw.clip(max=0)),
            ("down", set_mw - share * run.unit("p_min_mw"), fleets["raise_capacity_mw"] - called_mw.clip(0)),
        ):
            held, given_mw = f"reserve_{side}_mw", self._given_mw(system, side)
            required_mw, short_mw = (system[f"reserve_{side}_{figure}_mw"] for figure in ("required", "short"))
            most_mw = np.minimum(room_mw.clip(0), self.ramp_mw_per_minute * max(given_mw))
            breaches.between(RULE, units.axes, held, units[held], 0, np.where(has_just_tripped, np.inf, most_mw))
            breaches.between(RULE, fleets.axes, held, fleets[held], 0, capacity_mw)
            covered_mw = required_mw - short_mw
            if not run.setting("plugins", "operator", None):
                least_mw = given_mw[max(given_mw)]
                breaches.between(RULE, system.axes, f"reserve_{side}_required_mw", required_mw, least_mw, np.inf)
                # Runs of formats 1 and 2 do not say where their reserve stood.
                if held in block.buses.columns:
                    self._check_places(block, held, breaches)
                    self._check_times(block, side, given_mw | {max(given_mw): required_mw}, breaches)
                    covered_mw = block.buses.total(held)
            from_plants_mw += (covered_mw - units.total(held) - fleets.total(held)).clip(0)
        name = "the reserve left to wind and sun"
        breaches.between(RULE, system.axes, name, from_plants_mw, 0, self._metered_plants_mw(system).clip(0))

    def _given_mw(self, system: StepTable, side: str) -> dict[float, Array]:
        """The scenario's reserve requirement at each step, cumulated by response time in minutes."""
        products = [(self.response_minutes, self.run.setting("operating_reserve", f"{side}_mw", 0))]
        if side == "up" and self.run.setting("operating_reserve", "largest_unit", False):
            products.append((self.response_minutes, self.run.unit("p_max_mw").max()))
        with reading("operating_reserve.csv"):
            for column in self.series_mw.filter(regex=f"^{side}_"):
                _, minutes, *_ = str(column).split("_")
                series_mw = self.series_mw[column].reindex(system.axes.times).to_numpy(float)[:, None]
                products.append((self.response_minutes if minutes == "mw" else float(minutes), series_mw))
        return {within: np.asarray(sum(mw for minutes, mw in products if minutes <= within)) for within, _ in products}

    def _check_times(self, block: StepBlock, side: str, needs_mw: dict[float, Array], breaches: Breaches) -> None:
        held, short_mw = f"reserve_{side}_mw", block.system[f"reserve_{side}_short_mw"]
        for minutes, need_mw in needs_mw.items():
            late_mw = (block.generators[held] - self.ramp_mw_per_minute * minutes).clip(0).sum(axis=1, keepdims=True)
            name, in_time_mw = f"{held} within {minutes:g} minutes", block.buses.total(held) - late_mw
            breaches.between(RULE, block.system.axes, name, in_time_mw, need_mw - short_mw, np.inf)

    def _check_places(self, block: StepBlock, held: str, breaches: Breaches) -> None:
        """Check that each bus holds at least the reserve of its units and fleets."""
        buses, fleets = block.buses, block.fleets
        places = [*self.run.units["bus"], *(self.run.scenario["fleets"][name]["bus"] for name in fleets.names)]
        at_buses = np.equal.outer(np.array(places, int), np.array(buses.names, int))
        least_mw = np.c_[block.generators[held], fleets[held]] @ at_buses
        breaches.between(RULE, buses.axes, held, buses[held], least_mw, np.inf)

    def _metered_plants_mw(self, system: StepTable) -> Array:
        """The available wind and solar power that the operator has metered: under regulation, the previous step's."""
        now_mw = system["wind_mw"] + utility_solar_mw(system)
        before_mw = np.vstack([self.plants_mw, now_mw[:-1]])
        self.plants_mw = now_mw[-1:]
        return before_mw if self.run.regulated else np.asarray(now_mw)
