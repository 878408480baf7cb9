"""Whether comfort holds. Only what the control adds to the thermostats' own violations is judged."""

import math
from typing import Literal, TypeAlias, TypedDict

import numpy as np

from hvactwin.results import intervals
from hvactwin.workflows.validate.totals import Totals

# A fleet's mean could hide a few homes that always suffer. Comfort fails if more than this share of them clearly do.
_MOST_SUFFERING_SHARE = 0.001
_MOST_NEEDED = 1_000_000

Outcome: TypeAlias = Literal["holds", "fails", "unclear"]


class Verdict(TypedDict):
    outcome: Outcome
    more_samples: int
    suffering_buildings: float
    text: str


def excess_rate(totals: Totals, independent: int) -> intervals.Estimate:
    return intervals.share_of(totals.by_sample["excess"] / totals.building_days, independent)


def _suffering(totals: Totals, independent: int, risk: float) -> tuple[float, float]:
    """The number of buildings significantly likelier than ``risk`` to be worse off at some instant; and the total."""
    levels, places = np.unique(totals.buildings["worse_share"], return_inverse=True)
    lows = np.array([intervals.worst_probability(float(level), totals.cells, independent)["low"] for level in levels])
    count = totals.buildings["count"]
    return float(count[lows[places] > risk].sum()), float(count.sum())


def verdict(totals: Totals, independent: int, risk: float) -> Verdict:
    rate, (suffering, buildings) = excess_rate(totals, independent), _suffering(totals, independent, risk)
    seen = f"the control leaves a building worse off than its thermostat would on {rate['value']:.3%} of days"
    few = f"{suffering:,.0f} of {buildings:,.0f} buildings are clearly worse off more often than that"
    allowed = f"comfort.risk allows {100 * risk:g}%"
    outcome: Outcome
    if independent > 1 and rate["low"] > risk:
        outcome, more, text = "fails", 0, f"Comfort fails: {seen} (at least {rate['low']:.2%}), where {allowed}."
    elif suffering > _MOST_SUFFERING_SHARE * buildings:
        outcome, more, text = "fails", 0, f"Comfort fails: {allowed}, and {few}."
    elif rate["high"] <= risk:
        outcome, more = "holds", 0
        bound = f"at most {rate['high']:.2%}, with 95% confidence"
        text = f"Comfort holds: {seen} ({bound}), where {allowed}{f', though {few}' * bool(suffering)}."
    else:
        outcome, more = "unclear", _samples_needed(rate, independent, risk) - independent
        text = f"The verdict on comfort needs about {more:,} more samples: so far {seen}, where {allowed}."
    return Verdict(outcome=outcome, more_samples=more, suffering_buildings=suffering, text=text)


def _samples_needed(rate: intervals.Estimate, independent: int, risk: float) -> int:
    """The samples needed to rule out an undrawn bad day, and to narrow the interval until it excludes ``risk``."""
    for_the_unseen = intervals.samples_to_rule_out(risk) * (rate["value"] <= risk)
    half_width = (
        rate["value"] - rate["low"]
        if rate["value"] > risk
        else (rate["high"] - rate["value"]) * (independent >= for_the_unseen)
    )
    for_the_spread = independent * (half_width / max(abs(risk - rate["value"]), 1e-9)) ** 2
    return min(math.ceil(max(for_the_unseen, for_the_spread, 1.25 * independent)), _MOST_NEEDED)
