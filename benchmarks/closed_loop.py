"""What `houses` saves in closed loop on every day of July, beside a real-time dispatch that knows the day's wind."""

import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from common import july, planned

from hvactwin.controllers.aggregator.real_time.controller import TrackingAggregator
from hvactwin.results.intervals import half_width
from hvactwin.results.summary import indicators
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.day import DayRun
from hvactwin.scenarios.cosim.midnight import Midnight

DAYS = range(1, 32)


def settled(case, day_plan, knows_wind):
    system = replace(day_plan.system, wind_forecast_mw=case.days[0].wind_actual_mw) if knows_wind else day_plan.system
    fresh = {name: TrackingAggregator(aggregation) for name, aggregation in day_plan.aggregations.items()}
    with tempfile.TemporaryDirectory() as folder:
        day = DayRun(case, 0, Midnight.first(case), replace(day_plan, system=system, aggregators=fresh), Path(folder))
        day.run()
    return indicators([day.record])


def one_day(day):
    none, ours = (planned("houses", july(day) | {"aggregation.method": method}) for method in ("none", "affine"))
    (without, with_fleet), knowing = ([settled(*plan, knows) for plan in (none, ours)] for knows in (False, True))
    return {
        "day": day,
        "cost_without_usd": without["cost_usd"]["total"],
        "expected_saving_usd": none[1].plan.solve.objective_usd - ours[1].plan.solve.objective_usd,
        "saving_usd": without["cost_usd"]["total"] - with_fleet["cost_usd"]["total"],
        "fuel_saving_usd": without["fuel_burnt_usd"] - with_fleet["fuel_burnt_usd"],
        "knowing_saving_usd": knowing[0]["cost_usd"]["total"] - knowing[1]["cost_usd"]["total"],
        "excess_rate": with_fleet["comfort"]["excess_rate"],
        "day_ahead_s": ours[1].timings_s["day_ahead"],
        "gap": ours[1].plan.solve.gap,
    }


if __name__ == "__main__":
    table = pd.DataFrame(Workers().map(one_day, [(day,) for day in DAYS])).set_index("day")
    print(table.round(3).to_string())
    for column in (column for column in table if column.endswith("saving_usd")):
        total_usd, half_usd = table[column].sum(), len(table) * half_width(table[column].to_numpy())
        print(f"{column}: {total_usd:,.0f} ± {half_usd:,.0f}, of a cost of {table.cost_without_usd.sum():,.0f}")
