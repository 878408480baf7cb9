"""The buildings that take part in an offer: their mean building, and how they group by shape."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from hvactwin.controllers.aggregator.flexibility.feasible_set import Limits
from hvactwin.controllers.aggregator.flexibility.polytope import Polytope, polytopes
from hvactwin.controllers.aggregator.flexibility.thermal_response import ROWS_PER_PERIOD, describe
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.basis import Basis
from hvactwin.core.fleet import Fleet
from hvactwin.core.offer import Storage
from hvactwin.core.thermal import ThermalModel


def sample_of(fleet: Fleet, size: int) -> Fleet:
    """A systematic sample of at most ``size`` rows, drawn at even steps through the homes sorted by kind and size.

    Their counts are set so that the rated power is the fleet's.
    """
    if len(fleet) <= size:
        return fleet
    order = np.lexsort((fleet.p_max_kw, fleet.band_k.round(1), fleet.schedule != "", fleet.stages, fleet.heating))
    homes = np.cumsum(fleet.count[order])
    rows, times = np.unique(
        order[np.searchsorted(homes, (np.arange(size) + 0.5) * homes[-1] / size)], return_counts=True
    )
    sample = fleet.take(rows)
    return replace(sample, count=times * (fleet.count @ fleet.p_max_kw) / (times @ sample.p_max_kw))


@dataclass(frozen=True)
class Population:
    fleet: Fleet
    limits: Limits
    basis: Basis

    def __len__(self) -> int:
        return len(self.fleet)

    def take(self, rows: Ints | slice) -> Self:
        return replace(self, fleet=self.fleet.take(rows), limits=self.limits.take(rows))

    def polytopes(self) -> list[Polytope]:
        return polytopes(self.fleet, self.limits, self.basis)

    def stored_kwh(self) -> Floats:
        """Building, coefficient: the electricity left in the building at midnight for each kW."""
        return describe(self.fleet, self.basis, self.limits.cop_share)[0].stored_kwh(self.basis)

    @property
    def mw_per_kw(self) -> Floats:
        return self.fleet.count / 1000

    @property
    def capacity_kwh_per_k(self) -> Floats:
        return (self.fleet.ca_kwh_per_k + self.fleet.cm_kwh_per_k) / self.fleet.cop

    def mean(self) -> Self:
        """The base set (14): one building with the population's mean parameters, in electric terms."""
        fleet, limits = self.fleet, self.limits
        by_count = (fleet.count / fleet.count.sum())[None]
        by_capacity = by_count * self.capacity_kwh_per_k / (by_count @ self.capacity_kwh_per_k)
        building = replace(
            fleet.take(slice(1)),
            ua_kw_per_k=by_count @ (fleet.ua_kw_per_k / fleet.cop),
            hm_kw_per_k=by_count @ (fleet.hm_kw_per_k / fleet.cop),
            ca_kwh_per_k=by_count @ (fleet.ca_kwh_per_k / fleet.cop),
            cm_kwh_per_k=by_count @ (fleet.cm_kwh_per_k / fleet.cop),
            mass_fraction=by_capacity @ fleet.mass_fraction,
            cop=np.ones(1),
            heating=np.ones(1, dtype=bool),
            count=fleet.count.sum(keepdims=True),
        )
        means = by_count @ limits.least_kw, by_count @ limits.most_kw
        # Averaging the differences from 1 leaves a flat COP exactly 1.
        cop_share = 1 + by_count @ (limits.cop_share - 1)
        return replace(
            self,
            fleet=building,
            limits=Limits(*means, by_capacity @ limits.least_k, by_capacity @ limits.most_k, cop_share),
        )

    def shapes(self) -> Floats:
        """Features to cluster by, free of size: the logs of each building's charge, discharge and leak rates in 1/h."""
        limits = self.limits
        store_kwh = self.capacity_kwh_per_k * np.maximum((limits.most_k - limits.least_k).mean(axis=1), 1e-3)
        parts = np.array_split(np.arange(self.basis.size), min(6, self.basis.size))
        rates = [np.abs(kw[:, part]).mean(axis=1) for kw in (limits.least_kw, limits.most_kw) for part in parts]
        leak_per_h = self.fleet.ua_kw_per_k / self.fleet.cop / self.capacity_kwh_per_k
        return np.asarray(np.log(np.c_[np.transpose(rates / store_kwh), leak_per_h] + 0.03))

    def clusters(self, count: int) -> list[Ints]:
        shapes = self.shapes()
        count = min(count, len(np.unique(shapes[:1000].round(6), axis=0)))
        if count == 1:
            return [np.arange(len(self))]
        labels = kmeans2(shapes, count, iter=20, minit="++", seed=0)[1]
        return [np.flatnonzero(labels == label) for label in np.unique(labels)]

    def similar_order(self) -> Ints:
        """An order in which neighbours have similar shapes."""
        return np.asarray(KDTree(self.shapes()).indices)

    def storage(self) -> Storage:
        """The mean building, times the fleet's size, as a virtual battery with two states: air and mass, in MWh."""
        mean, day = self.mean(), self.basis.day
        model = ThermalModel(mean.fleet, day.step_h)
        kwh_per_k = np.r_[mean.fleet.ca_kwh_per_k, mean.fleet.cm_kwh_per_k]
        rows_h = np.arange(1, ROWS_PER_PERIOD * day.periods + 1) * day.period_h / ROWS_PER_PERIOD
        least_air_mwh, most_air_mwh = (
            np.interp(day.instants_h[1:], rows_h, limit_k[0]) * kwh_per_k[0] * mean.mw_per_kw
            for limit_k in (mean.limits.least_k, mean.limits.most_k)
        )
        least_mw, most_mw = (self.basis.step_means @ limit_mw for limit_mw in self.range_mw())
        transition = kwh_per_k[:, None] * model.transition[..., 0] / kwh_per_k
        hours = kwh_per_k * model.k_per_kw[:, 0]
        return Storage(transition, hours, least_air_mwh, most_air_mwh, least_mw, most_mw, self.fleet.is_ideal)

    def range_mw(self) -> tuple[Floats, Floats]:
        return self.mw_per_kw @ self.limits.least_kw, self.mw_per_kw @ self.limits.most_kw
