"""From a fleet to its offer, by any method, and from a point of that offer back to the buildings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from hvactwin.controllers.aggregator.flexibility.feasible_set import FeasibleSets, Limits, feasible_sets
from hvactwin.controllers.aggregator.flexibility.mean_cycle import waits_for_backup
from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, thermostat_kw
from hvactwin.controllers.aggregator.methods.affine import fit_maps
from hvactwin.controllers.aggregator.methods.affine_maps import AffineMaps
from hvactwin.controllers.aggregator.methods.box import Box
from hvactwin.controllers.aggregator.methods.direct import Direct, direct
from hvactwin.controllers.aggregator.methods.in_parallel import chunks
from hvactwin.controllers.aggregator.methods.minkowski_sum import Block, assemble
from hvactwin.controllers.aggregator.methods.outer import Outer, sketch
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.core.fleet import Fleet
from hvactwin.core.offer import Offer
from hvactwin.runtime.workers import Workers

_ROWS_A_JOB = 500
# These methods put every building into one LP.
_UNAGGREGATED_ROWS = 500
# The share of its modelled capacity that a heat pump is counted on for, before anything is learnt of it.
_WEAKEST_HEAT_PUMP = 0.75


class Method(Protocol):
    @property
    def blocks(self) -> list[Block]:
        """The sets whose sum is on offer."""

    def split(self, points: Sequence[Floats], period: int) -> Floats:
        """Each building's change of power in kW, by coefficient, for a point of each block, as of this period."""


@dataclass(frozen=True)
class AggregationSettings:
    """The ``aggregation`` keys of a scenario that concern a single fleet."""

    method: str
    objective: Literal["prices", "trace"]
    clusters: int
    cache: bool
    responses: int  # room in the offer for refinement: one for each scenario


@dataclass
class Aggregation:
    """A fleet's offer for one day. Refinement replaces its ``method``, and with it the offer."""

    fleet: Fleet
    outlook: Outlook
    baseline_mw: Floats
    controlled: Bools
    warnings: tuple[str, ...] = ()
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
            # Such an offer is too large to be searched in time, so the operator needs a bound from elsewhere.
            unaggregated = isinstance(method, Direct)
            self.offer = replace(
                offer,
                storage=population.storage() if self.outlook.feedback else None,
                sketch=sketch(population, self.baseline_mw, unaggregated) if isinstance(method, AffineMaps) else None,
                sketch_encloses=unaggregated,
            )
        self.offer = replace(self.offer, baseline_mw_per_k=self.baseline_mw_per_k)

    def split(self, point: Floats, period: int = 0) -> Floats:
        """Each building's change from its thermostat's power, in kW: buildings by coefficients."""
        change_kw = np.zeros((len(self.fleet), self.outlook.basis.size))
        if self.method is not None:
            change_kw[self.controlled] = self.method.split([point[where] for where in self.points], period)
        return change_kw

    def undeliverable_mwh(self, change_mw: Floats) -> float:
        """What is left of a planned change after the split (24). The other methods leave nothing by construction."""
        if not isinstance(self.method, Box | Outer):
            return 0.0
        scale_mw = np.diag(self.method.blocks[0].change_mw)
        point = np.divide(change_mw, scale_mw, out=np.zeros_like(scale_mw), where=scale_mw > 0)
        missed_mw = self.fleet.total_mw(self.split(np.r_[point, np.zeros(self.offer.size - len(point))]).T) - change_mw
        missed_mwh = float(self.outlook.basis.weights_h @ np.abs(missed_mw))
        return missed_mwh if missed_mwh > 1e-5 * scale_mw.sum() else 0.0


def aggregate(
    fleet: Fleet,
    outlook: Outlook,
    settings: AggregationSettings,
    workers: Workers,
    advance: Callable[[int], None] = lambda rows: None,
) -> Aggregation:
    parts = [(fleet.take(part), outlook) for part in chunks(len(fleet), _ROWS_A_JOB)]
    found = _joined(list(workers.map(feasible_sets, parts)))
    controlled, warnings = _who_takes_part(fleet, outlook, found)
    if settings.method == "none":
        controlled, warnings = np.zeros(len(fleet), dtype=bool), ()
    # Open loop, a controlled building draws what was planned, whatever the weather.
    mw_per_k = _baseline_mw_per_k(fleet.take(~controlled | outlook.feedback), outlook)
    aggregation = partial(Aggregation, fleet, outlook, found.baseline_mw, controlled, baseline_mw_per_k=mw_per_k)
    if not controlled.any():
        return aggregation(warnings)
    population = Population(replace(fleet, cop=found.cop), found.limits, outlook.basis).take(np.flatnonzero(controlled))
    method = _method(population, settings, workers, advance)
    if isinstance(method, AffineMaps):
        size = outlook.basis.size
        unfitted = np.concatenate(
            [one.population.fleet.id[~one.maps[..., :size].any(axis=(1, 2))] for one in method.groups]
        )
        if len(unfitted):
            reason = "hold no image of the base set, so they follow no re-planning. Raise aggregation.clusters."
            warnings += (f"{_named(unfitted, len(fleet))} {reason}",)
    return aggregation(warnings, population, method)


def _baseline_mw_per_k(fleet: Fleet, outlook: Outlook) -> Floats:
    """By step, from a day that is 1 K warmer throughout and one that is 1 K cooler."""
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
    if name in ("direct", "outer") and len(population) > _UNAGGREGATED_ROWS:
        raise InputError(
            f"aggregation.method: {name} puts every building into one LP and takes at most {_UNAGGREGATED_ROWS} "
            f"rows a fleet, not {len(population):,}. Use affine."
        )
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


def _joined(parts: list[FeasibleSets]) -> FeasibleSets:
    return FeasibleSets(
        Limits.join([part.limits for part in parts]),
        np.concatenate([part.cop for part in parts]),
        np.sum([part.baseline_mw for part in parts], axis=0),
        np.concatenate([part.widened_k for part in parts]),
        np.concatenate([part.band_shortfall_k for part in parts]),
        np.concatenate([part.power_shortfall_kw for part in parts]),
    )


def _who_takes_part(fleet: Fleet, outlook: Outlook, found: FeasibleSets) -> tuple[Bools, tuple[str, ...]]:
    """Buildings whose set is empty stay on their thermostats. The warnings say which, why and what to change."""
    rigid = (fleet.band_k == 0) | (fleet.p_max_kw == fleet.p_min_kw)
    no_band = ~rigid & (found.band_shortfall_k >= 0)
    no_power = ~rigid & ~no_band & (found.power_shortfall_kw >= 0)
    at_risk = ~(rigid | no_band | no_power) & waits_for_backup(fleet, outlook.coldest_c, _WEAKEST_HEAT_PUMP)
    controlled = ~(rigid | no_band | no_power | at_risk)
    looser = "raise comfort.risk, or choose a narrower comfort.ambiguity"
    band_cure = (
        "Lower comfort.guard_k, or widen band_k" if outlook.feedback else f"Set comfort.feedback = true, {looser}"
    )
    taken_by = "the weather margin exceeds" if fleet.is_ideal else "the guard and the swing of a cycle exceed"
    alone = "stay on their thermostats, because"
    reasons = [
        (rigid, f"{alone} band_k is 0 or p_min_kw equals p_max_kw.", fleet.band_k),
        (
            no_band,
            f"{alone} {taken_by} their band, by up to {{:.2f}} K. {band_cure}.",
            found.band_shortfall_k,
        ),
        (
            no_power,
            f"{alone} the headroom for weather errors exceeds their power range, by up to {{:.2f}} kW. "
            f"Lower weather.sigma_k, {looser}.",
            found.power_shortfall_kw,
        ),
        (
            at_risk,
            f"{alone} they may need their strip heat, which starts only outside their band. Widen band_k to 1.7 K.",
            fleet.band_k,
        ),
        (
            controlled & (found.widened_k > 1e-6),
            "cannot hold their band even on their thermostats. It is widened, in those hours, to what the "
            "thermostat reaches: by up to {:.2f} K.",
            found.widened_k,
        ),
    ]
    return controlled, tuple(
        f"{_named(fleet.id[chosen], len(fleet))} {reason.format(amounts[chosen].max())}"
        for chosen, reason, amounts in reasons
        if chosen.any()
    )


def _named(ids: NDArray[np.object_], rows: int) -> str:
    more = f" and {len(ids) - 5:,} more" if len(ids) > 5 else ""
    return f"{len(ids):,} of {rows:,} buildings ({', '.join(ids[:5])}{more})"
