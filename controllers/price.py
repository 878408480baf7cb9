"""The calls that give a fleet its cheapest load profile under a known price of energy."""

from collections.abc import Callable

import numpy as np

from hvactwin.controllers.aggregator.methods.price_response import bidder_for
from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.controllers.aggregator.price_schedule import cheapest_point
from hvactwin.controllers.aggregator.step_schedule import cheapest_steps, shifts_k
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.messages import Call
from hvactwin.runtime.workers import Workers


def calls_by_home(
    aggregation: Aggregation,
    row_of_home: Ints,
    usd_per_mwh: Floats,
    workers: Workers,
    advance: Callable[[int], None] = lambda rows: None,
) -> list[Call]:
    """A call for each step, from each row's own cheapest profile. All rows face one price, so no offer is needed."""
    rows, outlook = aggregation.fleet, aggregation.outlook
    change_kw = cheapest_steps(rows, aggregation.controlled, outlook, usd_per_mwh, workers, advance)
    if rows.is_ideal:
        return [Call(float(rows.total_mw(step_kw)), planned_kw=step_kw) for step_kw in change_kw]
    return [
        Call(float(rows.total_mw(step_kw)), planned_shift_k=shift_k[row_of_home])
        for step_kw, shift_k in zip(change_kw, shifts_k(rows, outlook, change_kw), strict=True)
    ]


def calls_within_offer(aggregation: Aggregation, usd_per_mwh: Floats, workers: Workers) -> list[Call]:
    """A call for each step, from the cheapest point of the offer. A refinable offer is refined first."""
    basis = aggregation.outlook.basis
    usd_per_mw = basis.day.step_h * usd_per_mwh @ basis.step_means
    point = cheapest_point(aggregation.offer, usd_per_mw, bidder_for(aggregation, workers))
    change_mw = basis.step_means @ (aggregation.offer.change_mw @ point)
    return [Call(float(step_mw), point) for step_mw in np.where(np.abs(change_mw) > 1e-9, change_mw, 0)]
