"""``schedule`` against a fixed rule, on the same homes, weather and noise: python benchmarks/schedule.py"""

import tempfile
from pathlib import Path

import numpy as np

import hvactwin
from hvactwin.extend import Commands
from hvactwin.results.intervals import half_width

DATES = [f"2020-07-{day:02}" for day in range(1, 32, 2)]
HOMES = {"twin.most_homes": 1000, "record.buildings": 1}
PEAK_H, PRE_COOLING_H, SHIFT_K = 16, 3, 0.75


class FixedRule:
    """Cools ahead of the peak and sets back during it, whatever it is called for."""

    end_h = 20

    def __init__(self, fleet, outlook):
        self._hours = outlook.basis.day.instants_h

    def command(self, step, measured, estimate, call):
        hour = self._hours[step]
        if not PEAK_H - PRE_COOLING_H <= hour < self.end_h:
            return Commands()
        return Commands(setpoint_c=estimate.setpoint_c + (SHIFT_K if hour >= PEAK_H else -SHIFT_K))


def figures(folder: Path, date: str, keys: dict) -> list[float]:
    prices = folder / "prices.csv"
    rows = "".join(f"{date}T{hour:02}:00,{1000 if PEAK_H <= hour < FixedRule.end_h else 30}\n" for hour in range(24))
    prices.write_text(f"time,price_usd_per_mwh\n{rows}")
    keys = HOMES | keys | {"time.start": date}
    summary = hvactwin.schedule("smart-thermostats", prices, folder / "out", keys, overwrite=True, cores=1).summary
    share = summary["saving_usd"] / summary["cost_usd"]["baseline"]
    return [
        100 * share,
        summary["borrowed_mwh"],
        100 * summary["comfort"]["excess_rate"],
        summary["homes"]["overrides"],
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for FixedRule.end_h in (20, 24):
            ours, rule = (
                np.array([figures(Path(scratch), date, keys) for date in DATES])
                for keys in ({}, {"plugins.tracker": "__main__:FixedRule"})
            )
            print(f"Peak until {FixedRule.end_h}:00: saved %, MWh owed, % of homes worse off, overrides")
            for name, found in (("ours", ours), ("rule", rule), ("ours less rule", ours - rule)):
                print(f"  {name}: " + ", ".join(f"{one.mean():.2f} ± {half_width(one):.2f}" for one in found.T))
            print(
                f"  ours saves more on {np.sum(ours[:, 0] > rule[:, 0])} of {len(DATES)} days; 15 July:",
                ours[7],
                rule[7],
            )
