"""Aggregation and disaggregation: from a fleet to its offer, and from a point of the offer back to the buildings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol

import numpy as np

from hvactwin.controllers.aggregator.flexibility.feasible_set import FeasibleSets, feasible_sets
from hvactwin.controllers.aggregator.flexibility.participation import Screening, named, screen, who_takes_part
from hvactwin.controllers.aggregator.flexibility.population import Population, sample_of
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, thermostat_kw
from hvactwin.controllers.aggregator.methods.affine import fit_maps
from hvactwin.controllers.aggregator.methods.affine_maps import AffineMaps
from hvactwin.controllers.aggregator.methods.box import Box
from hvactwin.controllers.aggregator.methods.direct import Direct, direct
from hvactwin.controllers.aggregator.methods.in_parallel import chunks
from hvactwin.controllers.aggregator.methods.minkowski_sum import Block, assemble
from hvactwin.controllers.aggregator.methods.outer import Outer, sketch
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.defaults import MOST_OFFERED_ROWS
from hvactwin.core.fleet import Fleet
from hvactwin.core.notices import Code, Notice
from hvactwin.core.offer import Offer
from hvactwin.runtime.workers import Workers

_ROWS_A_JOB, _SCREENED_ROWS_A_JOB = 500, 2500
# The size of the sample that the offer is made from, for a fleet in the field with more than ``most_rows``.
_SAMPLED_ROWS = 2000
_NO_GAIN = 1e-9  # an LP's zero is not always exact
# A unit that is off for more than this share of the day is idle because of mild weather, whatever the method.
_IDLE_SHARE = 0.5


class Method(Protocol):
    @property
    def blocks(self) -> list[Block]:
        """The sets whose Minkowski sum is the offer."""

    def split(self, points: Sequence[Floats], period: int) -> Floats:
        """Each building's change of power in kW, by coefficient, for a point of each block, as of this period."""


@dataclass(frozen=True)
class AggregationSettings:
    """The ``aggregation`` keys of a scenario that concern a single fleet."""

    method: str
    objective: Literal["prices", "trace"]
    clusters: int
    cache: bool
    responses: int  # the points that refinement may add to the offer: one for each scenario
    most_rows: int = MOST_OFFERED_ROWS


@dataclass
class Aggregation:
    """A fleet's offer for one day. Refinement replaces its ``method``, and with it the offer."""

    fleet: Fleet
    outlook: Outlook
    baseline_mw: Floats
    controlled: Bools
    notices: tuple[Notice, ...] = ()
    population: Population | None = None
    method: Method | None = None
    baseline_mw_per_k: Floats | None = None

    def __post_init__(self) -> None:
        self.adopt(self.method)

    def adopt(self, method: Method | None) -> None:
        population, basis = self.population, self.outlook.basis
        self.method, self.offer, self.points = method, Offer.box(basis, self.baseline_mw), list[Ints]()
        if population is not None and method is not None:
            offer, self.points = assemble(method.blocks, basis, self.baseline_mw, population.range_mw())
            # A direct offer is too large to search in time, so the operator takes its bound from an enclosing sketch.
            unaggregated = isinstance(method, Direct)
            self.offer = replace(
                offer,
                storage=population.storage() if self.outlook.feedback else None,
                sketch=sketch(population, self.baseline_mw, unaggregated) if isinstance(method, AffineMaps) else None,
                sketch_encloses=unaggregated,
            )
        self.offer = replace(self.offer, baseline_mw_per_k=self.baseline_mw_per_k)

    def split(self, point: Floats, period: int = 0) -> Floats:
        """Each building's change from its thermostat's power, in kW: buildings by coefficients.

        An offer that was made from a sample cannot be split.
        """
        change_kw = np.zeros((len(self.fleet), self.outlook.basis.size))
        if self.method is not None:
            change_kw[self.controlled] = self.method.split([point[where] for where in self.points], period)
        return change_kw

    def undeliverable_mwh(self, change_mw: Floats) -> float:
        """The MWh of a planned change that the split (24) cannot deliver. Always 0 but for ``box`` and ``outer``."""
        if not isinstance(self.method, Box | Outer):
            return 0.0
        assert self.population is not None
        scale_mw = np.diag(self.method.blocks[0].change_mw)
        point = np.divide(change_mw, scale_mw, out=np.zeros_like(scale_mw), where=scale_mw > 0)
        missed_mw = self.population.fleet.total_mw(self.method.split([point], 0).T) - change_mw
        missed_mwh = float(self.outlook.basis.weights_h @ np.abs(missed_mw))
        return missed_mwh if missed_mwh > 1e-5 * scale_mw.sum() else 0.0


def aggregate(
    fleet: Fleet,
    outlook: Outlook,
    settings: AggregationSettings,
    workers: Workers,
    advance: Callable[[int], None] = lambda rows: None,
) -> Aggregation:
    is_sampled = not fleet.is_ideal and len(fleet) > settings.most_rows
    found = None if is_sampled or settings.method == "none" else _feasible_sets(fleet, outlook, workers)
    screening = found.screening if found else screened(fleet, outlook, workers)
    controlled, notices = who_takes_part(fleet, outlook, screening)
    if settings.method == "none":
        controlled, notices = np.zeros(len(fleet), dtype=bool), ()
    # Open loop, a controlled building draws what was planned, whatever the weather.
    on_feedback, sample_rows = fleet.take(~controlled | outlook.feedback), min(_SAMPLED_ROWS, settings.most_rows)
    mw_per_k = _baseline_mw_per_k(sample_of(on_feedback, sample_rows) if is_sampled else on_feedback, outlook)
    aggregation = partial(Aggregation, fleet, outlook, screening.baseline_mw, controlled, baseline_mw_per_k=mw_per_k)
    if not controlled.any():
        return aggregation(notices)
    offered, rows = fleet, np.flatnonzero(controlled)
    if found is None:
        offered = sample_of(fleet.take(controlled), sample_rows)
        found, rows = _feasible_sets(offered, outlook, workers), np.arange(len(offered))
        advance(len(fleet) - len(offered))
        sampled = (
            f"The offer is made from a sample of {len(offered):,} of its {len(fleet):,} rows, and is certified for "
            "those alone. Every home is still kept within its own limits. Raise aggregation.most_rows to certify all."
        )
        notices += (Notice("sample", sampled, "offer"),)
    population = Population(replace(offered, cop=found.cop), found.limits, outlook.basis).take(rows)
    method = _method(population, settings, workers, advance)
    if isinstance(method, AffineMaps):
        notices += _why_some_cannot_follow(method, outlook, len(offered))
    return aggregation(notices, population, method)


def without_offer(fleet: Fleet, outlook: Outlook, workers: Workers) -> Aggregation:
    """An ``Aggregation`` with an empty offer: only the baseline, and which buildings can take part in a call."""
    screening = screened(fleet, outlook, workers)
    return Aggregation(fleet, outlook, screening.baseline_mw, *who_takes_part(fleet, outlook, screening))


def _why_some_cannot_follow(method: AffineMaps, outlook: Outlook, rows: int) -> tuple[Notice, ...]:
    """Notices that name the buildings which get no share of a change of plan, and say why."""
    idle, unlike = [], []
    for group in method.groups:
        gain = np.abs(group.maps[..., : outlook.basis.size]).max(axis=(1, 2))
        if len(left_out := group.population.fleet.take(gain < _NO_GAIN)):
            resting = thermostat_kw(left_out, outlook) <= left_out.p_min_kw + _NO_GAIN
            is_idle = resting.mean(axis=0) > _IDLE_SHARE
            idle += left_out.id[is_idle].tolist()
            unlike += left_out.id[~is_idle].tolist()
    reasons: tuple[tuple[Code, list[str], str], ...] = (
        (
            "idle",
            idle,
            "draw nothing for most of this day, or only their least power, so they have little load to shift.",
        ),
        (
            "unlike",
            unlike,
            "differ too much from the mean building to follow a change of plan. Raise aggregation.clusters.",
        ),
    )
    return tuple(Notice(code, f"{named(ids, rows)} {reason}", reason) for code, ids, reason in reasons if ids)


def _feasible_sets(fleet: Fleet, outlook: Outlook, workers: Workers) -> FeasibleSets:
    return FeasibleSets.join(list(workers.map(feasible_sets, _jobs(fleet, outlook, _ROWS_A_JOB))))


def screened(fleet: Fleet, outlook: Outlook, workers: Workers) -> Screening:
    return Screening.join(list(workers.map(screen, _jobs(fleet, outlook, _SCREENED_ROWS_A_JOB))))


def _jobs(fleet: Fleet, outlook: Outlook, rows: int) -> list[tuple[Fleet, Outlook]]:
    return [(fleet.take(part), outlook) for part in chunks(len(fleet), rows)]


def _baseline_mw_per_k(fleet: Fleet, outlook: Outlook) -> Floats:
    """The baseline's sensitivity to outdoor temperature by step: ``(P(To + 1 K) - P(To - 1 K)) / 2``, in MW/K."""
    total_mw_per_k = np.zeros(outlook.basis.day.steps)
    for part in chunks(len(fleet), 10 * _ROWS_A_JOB):
        some = fleet.take(part)
        warm_kw, cool_kw = (thermostat_kw(some, replace(outlook, outdoor_c=outlook.outdoor_c + k)) for k in (1, -1))
        total_mw_per_k += some.total_mw(warm_kw - cool_kw) / 2
    return total_mw_per_k


def _method(
    population: Population, settings: AggregationSettings, workers: Workers, advance: Callable[[int], None]
) -> Method:
    name = settings.method
    if name == "direct":
        return direct(population)
    if name == "outer":
        return Outer(population)
    if name == "box":
        return Box(population, workers)
    objective = settings.objective if name == "affine" else "trace"
    return fit_maps(
        population, name, objective, settings.clusters, settings.responses, settings.cache, workers, advance
    )
