"""When a scenario's thermal units are forced out. Only the simulated world may know this ahead."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.core.arrays import Bools
from hvactwin.core.grid import Generators
from hvactwin.core.outages import ASSUMED_REPAIR_H, spells_out_h
from hvactwin.readers.findings import suggestion
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.schema import Scenario

_STREAM = 32


def outage_problems(scenario: Scenario, units: Generators) -> Iterator[str]:
    assert scenario.grid
    for outage in scenario.grid.outages:
        if outage.generator not in units.name:
            yield f"grid.outages: the grid has no unit {outage.generator!r}. {suggestion(outage.generator, units.name)}"
    if scenario.grid.draw_outages and np.isnan(units.forced_outage_rate).any():
        yield "grid.draw_outages: the table of generators has no column forced_outage_rate. Add it."
    if scenario.grid.has_outages and not scenario.dispatch.recommit_minutes:
        yield (
            "grid.outages: after a trip the units must be committed again, which dispatch.recommit_minutes = 0 and the "
            'rules "paper" forbid. Set it to 60.'
        )


def forced_out(case: Case, index: int) -> Bools:
    """Which units are out as each step begins, and so for all of it: steps by units, from one before midnight."""
    keys, units, day, first = case.scenario.grid, case.grid.generators, case.days[index].day, case.days[0].day
    assert keys

    def since_h(instant: datetime) -> float:
        """Hours from the start of the step before the run."""
        zoned = instant.replace(tzinfo=instant.tzinfo or ZoneInfo(day.timezone))
        return (zoned.timestamp() - first.start.timestamp()) / 3600 + first.step_h

    steps_h, is_out = (
        since_h(day.start) + day.instants_h - day.step_h + 1e-6,
        np.full((day.steps + 1, len(units)), False),
    )
    spells = [
        (units.name.index(one.generator), since_h(one.start), since_h(one.start) + one.hours) for one in keys.outages
    ]
    for unit in range(len(units) * keys.draw_outages):
        random = np.random.default_rng([case.scenario.seed, _STREAM, first.date.toordinal(), unit])
        repair_h = np.nan_to_num(units.mean_repair_h[unit], nan=ASSUMED_REPAIR_H)
        drawn_h = spells_out_h(units.forced_outage_rate[unit], repair_h, steps_h[-1], random)
        spells += [(unit, start_h, end_h) for start_h, end_h in drawn_h]
    for unit, start_h, end_h in spells:
        is_out[:, unit] |= (start_h <= steps_h) & (steps_h < end_h)
    # An initial state that is given says which units run, so any of them that is out trips in the first step.
    is_out[0] &= bool(index) or case.scenario.dispatch.initial_state == "settled"
    return is_out
