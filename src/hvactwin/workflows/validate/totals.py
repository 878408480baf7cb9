"""Sums a validation's tallies as they come, so that a long run needs no more memory than a day of it."""

import numpy as np
import pandas as pd

from hvactwin.core.arrays import Floats
from hvactwin.workflows.validate.error_laws import promised
from hvactwin.workflows.validate.replay import Replay, Tally

SUMMED = ["excess_rate", "discomfort_kh", "thermostat_discomfort_kh"]


class Totals:
    """Over all fleets and days. An axis of length 2 is: under control, then on thermostats alone."""

    def __init__(self, samples: int) -> None:
        self.samples = samples
        self.by_sample: dict[str, Floats] = {}
        self.building_days = 0.0
        # A cell is one building at one instant. It is promised unless its band had to be widened.
        self.cells = self.promised_cells = 0
        self.most_violations = np.zeros(2)  # samples outside the band, in the worst promised cell
        self.worst_k = np.zeros(2)
        # By id: the ``SUMMED`` columns, the count, and the share of samples that are worse off at the worst instant.
        self.buildings = pd.DataFrame()
        # For each fleet and day, by clock hour: the buildings outside the band, and all of them.
        self.hours: list[pd.DataFrame] = []

    def add(self, replay: Replay, tally: Tally) -> None:
        fleet, day, mask = replay.setup.fleet, replay.policy.outlook.basis.day, promised(replay)
        self.by_sample = {name: self.by_sample.get(name, 0.0) + sums for name, sums in tally.by_sample.items()}
        self.building_days += fleet.count.sum()
        self.cells += mask.size
        self.promised_cells += int(mask.sum())
        self.most_violations = np.maximum(self.most_violations, tally.violations.max((1, 2), where=mask, initial=0))
        self.worst_k = np.maximum(self.worst_k, tally.worst_k)

        highest = {"count": fleet.count, "worse_share": tally.worse.max(axis=0) / self.samples}
        today = pd.DataFrame(tally.by_building.T / self.samples, fleet.id, SUMMED).assign(**highest)
        by_id = pd.concat([self.buildings, today]).groupby(level=0, sort=False)
        self.buildings = by_id[SUMMED].sum().join(by_id[list(highest)].max())

        hours = [f"{stamp[:14]}00{stamp[16:]}" for stamp in map(day.timestamp, range(day.steps))]
        ours, theirs = tally.violations @ fleet.count / self.samples
        columns = {"violation_probability": ours, "thermostat_violation_probability": theirs}
        self.hours.append(
            pd.DataFrame(columns, hours).assign(count=fleet.count.sum()).groupby(level=0, sort=False).sum()
        )
