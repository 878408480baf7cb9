"""An affine map of a base set for each building. Their sum is the offer, and a call is split by (23), with no LP."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.controllers.aggregator.methods.in_parallel import CHUNK, chunks
from hvactwin.controllers.aggregator.methods.minkowski_sum import Block
from hvactwin.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Group:
    """Buildings that share a base. Both arrays are by building, coefficient and entry of the block's point."""

    rows: Ints
    population: Population
    maps: Floats
    responses_kw: Floats  # feasible changes that refinement has put on offer; zeros until then

    @cached_property
    def block(self) -> Block:
        totals = np.hstack([self.totals(self.maps), self.totals(self.responses_kw)])
        return Block(self.population.mean(), totals[:-1], totals[-1])

    @cached_property
    def _stored_kwh(self) -> Floats:
        return np.vstack([self.population.take(part).stored_kwh() for part in chunks(len(self.population), 10 * CHUNK)])

    def totals(self, changes_kw: Floats, buildings: slice = slice(None)) -> Floats:
        """Sums over buildings: a row for each coefficient's MW, then one for the MWh stored at midnight."""
        mw_per_kw, changes_kw = self.population.mw_per_kw[buildings], changes_kw[buildings]
        change_mw = np.einsum("b,bce->ce", mw_per_kw, changes_kw)
        return np.vstack(
            [change_mw, np.einsum("bc,bce->e", mw_per_kw[:, None] * self._stored_kwh[buildings], changes_kw)]
        )


@dataclass(frozen=True)
class AffineMaps:
    groups: tuple[Group, ...]

    @property
    def blocks(self) -> list[Block]:
        return [group.block for group in self.groups]

    def split(self, points: Sequence[Floats], period: int) -> Floats:
        """Each building's ``Γ x + γ`` in kW, plus its refined responses. This is (23), given x so as not to invert."""
        size = self.groups[0].population.basis.size
        change_kw = np.zeros((sum(len(group.rows) for group in self.groups), size))
        for group, point in zip(self.groups, points, strict=True):
            base_point, weights = np.split(point.astype(group.maps.dtype), [group.maps.shape[2]])
            change_kw[group.rows] = group.maps @ base_point + group.responses_kw @ weights
        return change_kw
