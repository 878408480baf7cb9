"""Automatic generation control (AGC): balances what the dispatch did not foresee, within the line limits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hvactwin.core import lp
from hvactwin.core.accounts import Outcome, Settled
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.grid import FLOW_TOLERANCE_MW, Grid
from hvactwin.core.market import System
from hvactwin.core.messages import Reading

# The correcting LP's cost of a MW up (first row) and down (second row): of units, of wind and sun, of shed load, and of
# demand that is left unmet. So it moves as little as it can, sheds load last, and serves all the load that it can.
_WEIGHTS = np.array([[1, 0.5, 1000, 0], [1, 1.5, -999, -998]])
# It would rather leave a line overloaded by 1 MW than shed over 20 MW to relieve it.
_OVERLOAD_WEIGHT = 20_000


class Leeway(NamedTuple):
    """What some assets inject, and between what limits that can move within the step."""

    bus: Ints
    least_mw: Floats
    mw: Floats
    most_mw: Floats


def regulated(
    system: System, components: Sequence[Settled], ordered: Outcome, meters: Reading, units: Leeway
) -> Outcome:
    """The step's outcome once regulation has moved the units, wind, sun and shedding away from their dispatch.

    The operator knew only ``meters``, so its curtailment counts from them.
    """
    dispatch, conditions, solar = ordered.dispatch, ordered.conditions, system.sites_of("solar")
    available_mw, farms = np.r_[conditions.wind_mw, conditions.profile_mw[solar]], len(system.wind_bus)

    def outcome_of(units_mw: Floats, plants_mw: Floats, shed_mw: Floats) -> Outcome:
        curtailed_mw = available_mw - plants_mw
        other_mw = {**dispatch.other_mw, "solar_curtailed_mw": curtailed_mw[farms:]}
        done = replace(dispatch, power_mw=units_mw, curtailed_mw=curtailed_mw[:farms], shed_mw=shed_mw)
        return replace(ordered, dispatch=replace(done, other_mw=other_mw))

    # A curtailed plant is held at its metered power less the cut, whatever the weather does.
    cut_mw = np.r_[dispatch.curtailed_mw, dispatch.other_mw.get("solar_curtailed_mw", np.zeros(solar.sum()))]
    cap_mw = np.where(cut_mw > 1e-6, np.r_[meters.wind_mw, meters.sites_mw[solar]] - cut_mw, np.inf)
    bus = np.r_[system.wind_bus, system.profiles.bus[solar]] if system.profiles else system.wind_bus
    plants = Leeway(bus, 0 * available_mw, np.clip(cap_mw, 0, available_mw), available_mw)
    load_mw = np.maximum(conditions.load_mw, 0)
    shedding = Leeway(system.load_bus, 0 * load_mw, np.minimum(dispatch.shed_mw, load_mw), load_mw)

    held = outcome_of(units.mw, plants.mw, shedding.mw)
    injection_mw = np.sum([one.placement @ one.settle(held).injection_mw for one in components], axis=0)
    return outcome_of(*regulate(system.grid, injection_mw, units, plants, shedding))


def regulate(grid: Grid, injection_mw: Floats, units: Leeway, plants: Leeway, shedding: Leeway) -> list[Floats]:
    """Balance the grid. Returns the injections of ``units``, ``plants`` and ``shedding`` after regulation.

    ``injection_mw`` is by bus, and includes all three as dispatched. A deficit first frees curtailed wind and sun, then
    raises the units. A surplus first lowers the units, then curtails. Each asset takes a share in proportion to its
    headroom. An LP then corrects any overload or shed load.
    """
    rooms, is_short = [units, plants, shedding], injection_mw.sum() < 0
    for place in (1, 0) if is_short else (0, 1):
        room = rooms[place]
        free_mw = (room.most_mw if is_short else room.least_mw) - room.mw
        moved_mw = free_mw * min(abs(injection_mw.sum()) / max(abs(free_mw.sum()), 1e-12), 1)
        rooms[place] = room._replace(mw=room.mw + moved_mw)
        injection_mw = injection_mw + np.bincount(room.bus, moved_mw, len(injection_mw))
    flow_mw = grid.flows_mw(injection_mw)
    if not grid.overloaded(flow_mw).any() and shedding.mw.sum() < FLOW_TOLERANCE_MW:
        return [room.mw for room in rooms]
    # In the power flow, the first bus makes up for what is out of balance.
    unmet_mw = -injection_mw.sum(keepdims=True)
    unmet = Leeway(np.zeros(1, dtype=int), np.minimum(unmet_mw, 0), unmet_mw, np.maximum(unmet_mw, 0))
    return _corrected(grid, flow_mw, [*rooms, unmet])[:-1]


def _corrected(grid: Grid, flow_mw: Floats, rooms: Sequence[Leeway]) -> list[Floats]:
    """The injections after the cheapest moves, at ``_WEIGHTS``, that keep the balance and relieve overloads."""
    sizes, (bus, least_mw, mw, most_mw) = (
        [len(room.bus) for room in rooms],
        map(np.concatenate, zip(*rooms, strict=True)),
    )
    flow_per_mw, limit_mw, watched = grid.shift_factors[:, bus], grid.branches.limit_mw, grid.overloaded(flow_mw)
    while True:
        model = lp.Builder()
        moves = model.columns(0, np.maximum([most_mw - mw, mw - least_mw], 0), _WEIGHTS.repeat(sizes, axis=1))
        model.put(model.rows(0, 0), moves, [[1], [-1]])
        lines = model.rows((-limit_mw - flow_mw)[watched], (limit_mw - flow_mw)[watched])
        for columns, sign in zip(moves, (1, -1), strict=True):
            model.put(lines[:, None], columns, sign * flow_per_mw[watched])
            model.put(lines, model.columns(0, np.full(len(lines), np.inf), _OVERLOAD_WEIGHT), sign)
        solution = lp.solve(lp.load(*model.arrays()))
        assert solution is not None, "moving nothing is always feasible"
        moved_mw = solution[moves[0]] - solution[moves[1]]
        newly = grid.overloaded(flow_mw + flow_per_mw @ moved_mw) & ~watched
        if not newly.any():
            return np.split(np.clip(mw + moved_mw, least_mw, most_mw), np.cumsum(sizes)[:-1])
        watched = watched | newly
