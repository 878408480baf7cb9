"""What `houses` saves in closed loop over 20 wind days, beside a real-time dispatch that knows the day's wind."""

import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from common import july, planned

from hvactwin.controllers.aggregator.adapter import TrackingAggregator
from hvactwin.results.summary import indicators
from hvactwin.scenarios.closed_loop import DayRun
from hvactwin.scenarios.midnight import Midnight
from hvactwin.workers import Workers

DAYS = [day for day in range(1, 31) if day % 3 != 1]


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
        "knowing_saving_usd": knowing[0]["cost_usd"]["total"] - knowing[1]["cost_usd"]["total"],
        "excess_rate": with_fleet["comfort"]["excess_rate"],
        "day_ahead_s": ours[1].timings_s["day_ahead"],
        "gap": ours[1].plan.solve.gap,
    }


if __name__ == "__main__":
    table = pd.DataFrame(Workers().map(one_day, [(day,) for day in DAYS])).set_index("day")
    print(table.round(3).to_string())
    total = table.sum()
    print(
        f"saving {total.saving_usd:,.0f} USD ({total.saving_usd / total.cost_without_usd:.1%}), expected "
        f"{total.expected_saving_usd:,.0f}; knowing the wind {total.knowing_saving_usd:,.0f}: "
        f"{total.saving_usd / total.knowing_saving_usd:.0%} of that. It loses on {(table.saving_usd < 0).sum()} days. "
        f"Mean excess rate {table.excess_rate.mean():.3%}. Day ahead: median {table.day_ahead_s.median():.1f} s."
    )
