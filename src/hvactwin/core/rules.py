"""The rules by which the operator works and the grid settles. Left at their defaults, they are the paper's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hvactwin.core.arrays import Floats

# The directions of operating reserve, by the sign of the change in supply.
DIRECTIONS = {"up": 1, "down": -1}
RESERVE_KINDS = (*DIRECTIONS, "regulation")


class Need(NamedTuple):
    """A kind of operating reserve. Regulation is upward, and acts before a fleet can be called."""

    kind: str  # of the ``RESERVE_KINDS``
    response_h: float

    @property
    def sign(self) -> int:
        return DIRECTIONS.get(self.kind, 1)


@dataclass(frozen=True)
class ReserveRule:
    """The ``operating_reserve`` keys of a scenario. The requirement is the sum of all that is given."""

    from_errors: bool
    given_mw: Mapping[Need, Floats]  # by step, for each product that has a fixed size or a series
    load_share: float
    wind_share: float
    response_h: float  # of the shares, and of what is sized from errors
    sustain_h: float
    regulation_from_errors: bool = False  # also without ``from_errors``
    is_firm: bool = True  # reserve that is not sized from errors is met by committing units, at almost any cost

    def sizes(self, need: Need) -> bool:
        """Whether the shares of load and wind, and the reserve sized from errors, count towards this need."""
        return need.kind == "regulation" or need.response_h >= self.response_h


@dataclass(frozen=True)
class RecommitRule:
    """How the units are committed again during the day."""

    every_minutes: int
    look_ahead_h: float
    gap: float
    time_limit_s: float


@dataclass(frozen=True)
class Rules:
    production_costs: bool = False  # fuel is paid as burnt; otherwise as scheduled, plus regulation
    joint_errors: bool = False  # scenarios vary the load and the fleets' baseline too, and keep the tails
    meters_at_start: bool = False  # the operator knows the step before, and regulation takes up the rest
    pays_for_delivery: bool = False  # fleets are paid for what was there, not for what they sold
    baselines_continue: bool = False  # otherwise they start again at midnight, and the homes rebound at once
    reserve: ReserveRule | None = None
    recommit: RecommitRule | None = None
    coverage: float = 1.0  # the share of earlier errors that the operator guards against

    @property
    def follows_schedule(self) -> bool:
        """Whether real time only moves the units about the day-ahead schedule, and looks no further than midnight."""
        return not (self.production_costs or self.meters_at_start or self.reserve or self.recommit)

    def reserve_needs(self, step_h: float) -> list[Need]:
        """The reserve products, each kind from quickest to slowest. A slower one includes the quicker of its kind."""
        if (rule := self.reserve) is None:
            return []
        needs, is_sized = set(rule.given_mw), rule.from_errors or rule.load_share or rule.wind_share
        for kind in DIRECTIONS:
            if is_sized or not any(need.kind == kind for need in needs):
                needs.add(Need(kind, rule.response_h))
        if self.meters_at_start and (rule.from_errors or rule.regulation_from_errors):
            needs.add(Need("regulation", min(step_h, max(need.response_h for need in needs if need.kind == "up"))))
        return sorted(needs)
