"""What an aggregator sells: the only view of a fleet that the operator has."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.basis import Basis
from hvactwin.core.errors import RunError
from hvactwin.core.messages import checked


@dataclass(frozen=True)
class Storage:
    """The fleet as a virtual battery that leaks, with which the dispatch foresees the effect of unplanned calls.

    The state is the electricity held in (air, mass) beyond what thermostats would hold. A step takes it to
    ``transition @ state + hours * call``. This is a guide: the fleet's report bounds each real call.
    """

    transition: Floats
    hours: Floats
    least_air_mwh: Floats  # at the end of each step
    most_air_mwh: Floats
    least_mw: Floats
    most_mw: Floats
    takes_points: bool = True  # False if the homes follow the call alone, so that real time need not plan a spline

    def over(self, steps: int) -> tuple[Floats, Floats]:
        """``transition`` and ``hours`` for a call that is held for so many steps."""
        powers = [np.linalg.matrix_power(self.transition, count) for count in range(steps + 1)]
        return powers[-1], np.sum(powers[:-1], axis=0) @ self.hours


@dataclass(frozen=True)
class Offer:
    """The changes from ``baseline_mw`` that a fleet can follow, as a polytope in variables z that contains 0.

    ``change_mw @ z`` gives the change's basis coefficients, for any z within ``bounds`` whose ``rows @ z`` is
    within ``row_bounds``. ``least_mw`` and ``most_mw`` bound those coefficients.
    """

    baseline_mw: Floats  # by step: what thermostats would draw under the forecast
    change_mw: sparse.csr_array
    rows: sparse.csr_array
    row_bounds: tuple[Floats, Floats]
    bounds: tuple[Floats, Floats]
    first_period: Ints  # by variable: it is fixed once this period has begun
    stored_mwh: Floats  # ``stored_mwh @ z`` is left in the buildings at midnight; negative if borrowed
    readiness: Floats  # a larger ``readiness @ z`` leaves more room to plan again later
    least_mw: Floats
    most_mw: Floats
    storage: Storage | None = None  # None: the fleet follows its spline and nothing else
    sketch: "Offer | None" = None  # a small model of the fleet with no guarantee, for guessing a commitment
    sketch_encloses: bool = False  # the sketch contains the whole offer, so its cost is a true bound
    baseline_mw_per_k: Floats | None = None  # by step: how the baseline moves if it is warmer than forecast

    @property
    def size(self) -> int:
        return len(self.first_period)

    @property
    def has_reserve(self) -> bool:
        return bool((self.most_mw - self.least_mw).any())

    def check(self, basis: Basis) -> None:
        """Raise ``RunError`` if a plug-in's offer does not fit the day."""
        checked(self.baseline_mw, (basis.day.steps,), "baseline_mw")
        if self.baseline_mw_per_k is not None:
            checked(self.baseline_mw_per_k, (basis.day.steps,), "baseline_mw_per_k")
        least_mw, most_mw = (checked(getattr(self, name), (basis.size,), name) for name in ("least_mw", "most_mw"))
        if self.change_mw.shape != (basis.size, self.size) or self.rows.shape[1] != self.size:
            raise RunError(f"change_mw must be {basis.size} by {self.size}, and rows must have {self.size} columns.")
        if least_mw.max() > 0 or most_mw.min() < 0:
            raise RunError("Doing nothing must be on offer: least_mw at most 0, and most_mw at least 0.")

    @classmethod
    def box(cls, basis: Basis, baseline_mw: Floats, least_mw: float = 0.0, most_mw: float = 0.0) -> Self:
        """An offer of any change between two levels, with no limit on energy. By default it has no reserve.

        Args:
            basis: The day's basis, from ``outlook.basis``.
            baseline_mw: What the fleet draws at each step without a call.
            least_mw: The lowest change, at most 0.
            most_mw: The highest change, at least 0.

        Returns:
            An offer whose variables are the change's own coefficients, in MW.
        """
        least, most = np.full(basis.size, float(least_mw)), np.full(basis.size, float(most_mw))
        return cls(
            baseline_mw,
            change_mw=sparse.eye_array(basis.size, format="csr"),
            rows=sparse.csr_array((0, basis.size)),
            row_bounds=(np.zeros(0), np.zeros(0)),
            bounds=(least, most),
            first_period=basis.first_period,
            stored_mwh=np.zeros(basis.size),
            readiness=np.zeros(basis.size),
            least_mw=least,
            most_mw=most,
        )
