"""The audit's rules for balance, reserve and thermal units."""

import numpy as np

from hvactwin.results.audit.breaches import Array, Breaches
from hvactwin.results.audit.files import RunFiles, StepBlock, StepTable

SHARE_ROUNDING = 1e-6


def check_totals(block: StepBlock, breaches: Breaches) -> None:
    """The system's and the plan's columns are the sums of the other tables'."""
    sums = [
        (block.system, "thermal_mw", block.generators, "power_mw"),
        (block.plan, "thermal_mw", block.generators, "scheduled_mw"),
        (block.plan, "raise_capacity_mw", block.fleets, "raise_capacity_mw"),
        (block.plan, "lower_capacity_mw", block.fleets, "lower_capacity_mw"),
    ]
    for column in ("load_mw", "shed_mw", "wind_mw", "curtailed_mw", "hvac_mw"):
        sums.append((block.system, column, block.buses, column))
    if "solar_mw" in block.system.columns:
        for column in ("solar_mw", "hydro_mw", "storage_mw", "solar_curtailed_mw", "rooftop_mw"):
            sums.append((block.system, column, block.buses, column))
    for whole, column, parts, part in sums:
        breaches.equal("totals", whole.axes, column, whole[column], parts.file, parts.total(part))
    for column, part in (("hvac_mw", "power_mw"), ("hvac_baseline_mw", "baseline_mw")):
        total_mw = at_the_grid_mw(block.fleets, part).sum(axis=1, keepdims=True)
        breaches.equal("totals", block.system.axes, column, block.system[column], block.fleets.file, total_mw)


def other_supply_mw(table: StepTable) -> Array:
    return np.asarray(sum(table.optional(column) for column in ("solar_mw", "hydro_mw", "storage_mw")))


def surplus_mw(table: StepTable) -> Array:
    supply_mw = table["thermal_mw"] + table["wind_mw"] - table["curtailed_mw"] + other_supply_mw(table)
    return np.asarray(supply_mw - (table["load_mw"] - table["shed_mw"] + table["hvac_mw"]))


def check_balance(block: StepBlock, breaches: Breaches) -> None:
    """The imbalance is supply less demand; the plan has none."""
    system, plan = block.system, block.plan
    breaches.equal(
        "balance",
        system.axes,
        "imbalance_mw",
        system["imbalance_mw"],
        "supply less demand",
        surplus_mw(system),
    )
    breaches.between("balance", plan.axes, "supply less demand", surplus_mw(plan), 0, 0)


def check_slack(block: StepBlock, breaches: Breaches) -> None:
    """No more wind is curtailed than blows, and no more load is shed than is there."""
    for table in (block.buses, block.plan):
        breaches.between("curtailment", table.axes, "curtailed_mw", table["curtailed_mw"], 0, table["wind_mw"])
        demand_mw = np.maximum(table["load_mw"], 0) + table["hvac_mw"]
        breaches.between("shedding", table.axes, "shed_mw", table["shed_mw"], 0, demand_mw)


def is_scored_as_market(fleets: StepTable) -> bool:
    """Whether delivery counts from the declared baseline. Formats 1 and 2 count it from the thermostats' load."""
    return "planned_rebound_mw" in fleets.columns


def at_the_grid_mw(fleets: StepTable, column: str = "power_mw") -> Array:
    """A fleet's power or baseline as the grid sees it: less the extra noise of simulating only a sample of homes."""
    return fleets[column] - fleets.optional("sample_noise_mw" if column == "power_mw" else "baseline_sample_noise_mw")


def check_reserve(block: StepBlock, breaches: Breaches) -> None:
    """A call lies within the capacity sold, and delivery is power less the declared baseline."""
    fleets = block.fleets
    raise_mw, lower_mw = fleets["raise_capacity_mw"], fleets["lower_capacity_mw"]
    breaches.between("reserve", fleets.axes, "raise_capacity_mw", raise_mw, 0, np.inf)
    breaches.between("reserve", fleets.axes, "lower_capacity_mw", lower_mw, 0, np.inf)
    breaches.between("reserve", fleets.axes, "called_mw", fleets["called_mw"], -lower_mw, raise_mw)
    change_mw = fleets["power_mw"] - fleets["reported_baseline_mw" if is_scored_as_market(fleets) else "baseline_mw"]
    breaches.equal("reserve", fleets.axes, "delivered_mw", fleets["delivered_mw"], "power less baseline", change_mw)


def planned_share(units: StepTable) -> Array:
    """Each unit's online share in the day-ahead plan. Format 1 has no such column, as its units keep to the plan."""
    return units.columns.get("planned_online_share", units["online_share"])


class UnitHistory:
    """Checks the thermal units' state, limits, ramps and minimum up and down times, block after block."""

    def __init__(self, run: RunFiles) -> None:
        self.run = run
        self.on = run.unit("initial_on_h") > 0
        self.held_h = np.abs(run.unit("initial_on_h"))
        self.share = self.on.astype(float)
        self.power_mw = np.where(self.on, run.unit("initial_p_mw"), 0)
        self.first_block = True

    def check(self, block: StepBlock, breaches: Breaches) -> None:
        units = block.generators
        self._check_state(units, breaches)
        self._check_up_and_down_times(units, breaches)
        self._check_limits(units, "power_mw", units["online_share"], breaches)
        self._check_limits(units, "scheduled_mw", planned_share(units), breaches)
        self._check_ramps(units, breaches)
        self.share, self.power_mw, self.first_block = units["online_share"][-1], units["power_mw"][-1], False

    def _check_state(self, units: StepTable, breaches: Breaches) -> None:
        on, share = units["on"], units["online_share"]
        breaches.between("unit state", units.axes, "online_share", share, 0, 1)
        agree = ((on == 1) & (share >= 0.5 - SHARE_ROUNDING)) | ((on == 0) & (share <= 0.5 + SHARE_ROUNDING))
        breaches.flag("unit state", units.axes, ~agree, "on is {} while online_share is {}", on, share)

    def _check_limits(self, units: StepTable, column: str, share: Array, breaches: Breaches) -> None:
        least_mw = (share - SHARE_ROUNDING).clip(0) * self.run.unit("p_min_mw")
        most_mw = (share + SHARE_ROUNDING).clip(max=1) * self.run.unit("p_max_mw")
        breaches.between("unit limits", units.axes, column, units[column], least_mw, most_mw)

    def _check_ramps(self, units: StepTable, breaches: Breaches) -> None:
        """Check the ramps of actual output. A schedule may jump at midnight, and between periods on the step basis."""
        ramp_mw_per_h = np.nan_to_num(self.run.unit("ramp_mw_per_h"), nan=np.inf, posinf=np.inf)
        period_mw = ramp_mw_per_h * self.run.scenario["time"]["period_minutes"] / 60
        switching_mw = np.minimum(np.maximum(period_mw, self.run.unit("p_min_mw")), self.run.unit("p_max_mw"))
        switched = np.abs(np.diff(units["online_share"], axis=0, prepend=[self.share]))
        allowed_mw = ramp_mw_per_h * self.run.step_h + (switched + SHARE_ROUNDING) * switching_mw
        if self.first_block:
            allowed_mw[0] = period_mw + (switched[0] + SHARE_ROUNDING) * switching_mw
        # An initial output that is not given allows any first one.
        change_mw = np.nan_to_num(np.diff(units["power_mw"], axis=0, prepend=[self.power_mw]))
        change_mw[units.optional("forced_out") > 0] = 0
        breaches.between("ramp", units.axes, "the change in power_mw", change_mw, -allowed_mw, allowed_mw)

    def _check_up_and_down_times(self, units: StepTable, breaches: Breaches) -> None:
        on = units["on"] == 1
        ended_h = np.full(on.shape, np.inf)
        for step, (state, is_out) in enumerate(zip(on, units.optional("forced_out") > 0, strict=True)):
            # Minimum up and down times bind neither a trip nor the start after it.
            self.held_h = np.where(is_out, np.inf, self.held_h)
            switched = state != self.on
            ended_h[step, switched] = self.held_h[switched]
            self.on, self.held_h = state, np.where(switched & ~is_out, 0, self.held_h) + self.run.step_h
        for rule, verb, switch, column in (
            ("minimum up time", "stops", ~on, "min_up_h"),
            ("minimum down time", "starts", on, "min_down_h"),
        ):
            least_h = self.run.unit(column)
            early = switch & (ended_h < least_h - 1e-6)
            breaches.flag(rule, units.axes, early, f"{verb} after {{}} h; {column} is {{}}", ended_h, least_h)
