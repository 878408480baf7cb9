"""Sequential Monte Carlo of the units' outages, and the fleets' effective load-carrying capability (ELCC)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.outages import LEAST_SHORTFALL_MW, CapacityTable, FailingUnits, spells_out_h
from hvactwin.results import intervals
from hvactwin.runtime.workers import Workers
from hvactwin.workflows.adequacy.relief import EventLimits, Reach, changes_mw, relieve

# The samples fall into so many independent batches, whose spread gives the intervals.
BATCHES = 20
_HOURS_AT_ONCE = 2_000_000
_MOST_PASSES, _NEAR_ENOUGH = 12, 0.002


class Losses(NamedTuple):
    """Means per sample, where a sample is one pass through the scenario's days. The first axis is the batch."""

    lolp: Floats  # by hour
    eue_mwh: Floats
    days_with_loss: Floats
    events: Floats
    called_hours: Floats


class Option(NamedTuple):
    reach: Reach
    added_mw: float = 0.0


@dataclass(frozen=True)
class SampledSystem:
    """A single-bus system with sampled outages. Every evaluation sees the same ones (common random numbers)."""

    units: FailingUnits
    net_load_mw: Floats
    day: Ints
    limits: EventLimits
    seed: tuple[int, ...]
    samples_a_batch: int

    def spare_mw(self, batch: int) -> Iterator[Floats]:
        """Capacity less load, by sample and hour, a few samples at a time.

        The samples of a block are cut from one long history. A unit that is out as an hour begins is out all that hour.
        """
        hours, random = len(self.day), np.random.default_rng((*self.seed, batch))
        at_once = max(_HOURS_AT_ONCE // hours, 1)
        for first in range(0, self.samples_a_batch, at_once):
            span = hours * min(at_once, self.samples_a_batch - first)
            change_mw = np.zeros(span + 1)
            for _, size_mw, rate, repair_h in zip(*self.units, strict=True):
                spells = np.ceil(spells_out_h(rate, repair_h, span, random).clip(max=span)).astype(int)
                np.add.at(change_mw, spells.ravel(), np.tile([-size_mw, size_mw], len(spells)))
            change_mw[0] += self.units.p_max_mw.sum()
            spare_mw = change_mw.cumsum(out=change_mw)[:-1].reshape(-1, hours)
            yield np.subtract(spare_mw, self.net_load_mw, out=spare_mw)

    def scarce_days(self, reach: Reach, count: int) -> list[tuple[range, Floats]]:
        """Up to ``count`` days with a call, one per sample: the hours from first call to last, and each fleet's MW."""
        random, found = np.random.default_rng((*self.seed, BATCHES)), list[tuple[range, Floats]]()
        blocks = (
            changes_mw(reach, one, self.day, self.limits) for batch in range(BATCHES) for one in self.spare_mw(batch)
        )
        for sample_mw in chain.from_iterable(blocks):
            if len(found) == count:
                break
            if len(called := np.flatnonzero(sample_mw.sum(axis=1) < -LEAST_SHORTFALL_MW)):
                called = called[self.day[called] == random.choice(np.unique(self.day[called]))]
                hours = range(called[0], called[-1] + 1)
                found.append((hours, sample_mw[hours]))
        return found

    def _batch(self, batch: int, options: Sequence[Option]) -> Floats:
        found = np.zeros((len(options), len(self.day) + 4))
        for spare_mw in self.spare_mw(batch):
            for (reach, added_mw), row in zip(options, found, strict=True):
                row[:4] += relieve(spare_mw, added_mw, *reach, *self.limits, self.day, row[4:], np.zeros((0, 0, 0)))
        return found / self.samples_a_batch

    def losses(self, options: Sequence[Option], workers: Workers) -> list[Losses]:
        jobs = [(batch, options) for batch in range(BATCHES)]
        by_option = np.swapaxes(list(replace(workers, threads=True).map(self._batch, jobs)), 0, 1)
        return [Losses(one[:, 4:], *one[:, :4].T) for one in by_option]


def elcc_mw(
    system: SampledSystem, reaches: Sequence[Reach], without: Losses, workers: Workers
) -> list[tuple[intervals.Estimate, Losses]]:
    """The ELCC of each of ``reaches``: the MW added in every hour at which EUE is back at that of ``without``.

    EUE grows about exponentially with the load, so the root is found by the secant method on its logarithm.
    """
    table, wanted_mwh = CapacityTable.of(system.units), without.eue_mwh.mean()
    lolp, shortfall_mw = table.risk(system.net_load_mw)
    added_mw, mw_per_log = np.zeros(len(reaches)), np.full(len(reaches), shortfall_mw.sum() / lolp.sum())
    tried: list[list[tuple[float, float]]] = [[] for _ in reaches]
    found, unsettled = dict[int, Losses](), list(range(len(reaches)))
    for _ in range(_MOST_PASSES):
        options = [Option(reaches[one], added_mw[one]) for one in unsettled]
        found |= zip(unsettled, system.losses(options, workers), strict=True)
        for one in unsettled.copy():
            excess = float(np.log(max(found[one].eue_mwh.mean() / wanted_mwh, 1e-3)))
            if tried[one] and (rise := excess - tried[one][-1][1]) * (run_mw := added_mw[one] - tried[one][-1][0]) > 0:
                mw_per_log[one] = min(run_mw / rise, 3 * mw_per_log[one])
            tried[one].append((added_mw[one], excess))
            next_mw = added_mw[one] - excess * mw_per_log[one]
            if abs(next_mw - added_mw[one]) <= _NEAR_ENOUGH * abs(next_mw) + 1e-9:
                unsettled.remove(one)
            added_mw[one] = _within_bracket(next_mw, tried[one])
        if not unsettled:
            break
    else:
        fallbacks.note("unproved", "The search for the ELCC stopped before it had settled. Raise adequacy.samples.")
    answers = []
    for one, losses in sorted(found.items()):
        # Delta method: turn the EUE's interval into MW by the secant's slope, which includes the fleets' depletion.
        half_mw = intervals.half_width(losses.eue_mwh - without.eue_mwh) * mw_per_log[one] / wanted_mwh
        value_mw = float(added_mw[one])
        answers.append(({"value": value_mw, "low": value_mw - half_mw, "high": value_mw + half_mw}, losses))
    return answers


def _within_bracket(next_mw: float, tried: Sequence[tuple[float, float]]) -> float:
    low_mw = max((mw for mw, excess in tried if excess <= 0), default=-np.inf)
    high_mw = min((mw for mw, excess in tried if excess >= 0), default=np.inf)
    return next_mw if low_mw <= next_mw <= high_mw else (low_mw + high_mw) / 2
