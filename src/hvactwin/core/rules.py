"""The rules by which the operator works and the grid settles. Left at their defaults, they are the paper's."""

from dataclasses import dataclass

from hvactwin.core.arrays import Floats


@dataclass(frozen=True)
class ReserveRule:
    """The ``operating_reserve`` keys of a scenario. The requirement is the sum of all that is given."""

    from_errors: bool
    up_mw: Floats  # by step
    down_mw: Floats
    load_share: float
    wind_share: float
    response_h: float
    sustain_h: float
    regulation_from_errors: bool = False  # also without ``from_errors``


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
    fleets_take_setpoints: bool = False  # all do, so none follows a spline, even in the run without their reserve
    shortcuts: bool = True  # the dispatch may roll, and committing again may use a quick search

    @property
    def follows_schedule(self) -> bool:
        """Real time only moves the units about the day-ahead schedule, and looks no further than midnight."""
        return not (self.production_costs or self.meters_at_start or self.reserve or self.recommit)

    def may_roll(self, has_many_units: bool) -> bool:
        """Whether the dispatch may look a few hours ahead, in place of past midnight."""
        return self.shortcuts and not self.follows_schedule and (has_many_units or self.fleets_take_setpoints)
