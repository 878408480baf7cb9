"""What the simulators and controllers tell each other at each step."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.errors import RunError

_DISPATCH_FIELDS = ("power_mw", "curtailed_mw", "shed_mw")


def checked(values: object, shape: tuple[int, ...], source: str, allow_nan: bool = False) -> Floats:
    """A plug-in's values as a float array. Raises ``RunError`` if they have another shape, or are not finite."""
    expected = f"{shape[0]} numbers" if shape else "one number"
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise RunError(f"{source} gave a {type(values).__name__}, where {expected} should be.") from None
    if values is None or numbers.shape != shape:
        given = "None" if values is None else f"an array of shape {numbers.shape}"
        raise RunError(f"{source} gave {given}, where {expected} should be.")
    if (np.isinf(numbers) if allow_nan else ~np.isfinite(numbers)).any():
        raise RunError(f"{source} gave a value that is not finite.")
    return numbers


@dataclass(frozen=True)
class Message:
    """A message between simulators. It travels as a dict of numbers and copied arrays, which may become lists."""

    def encode(self) -> dict[str, Any]:
        return {one.name: _copied(getattr(self, one.name)) for one in fields(self)}

    @classmethod
    def checked(cls, message: object, source: str, *sizes: int | None) -> Self:
        """Check a plug-in's message. ``sizes`` are the first fields' lengths; None and the rest are single numbers."""
        if not isinstance(message, cls):
            raise RunError(f"{source} gave a {type(message).__name__}, where a {cls.__name__} should be.")
        for one, size in zip_longest(fields(cls), sizes):
            value, place = getattr(message, one.name), f"{source}, as {one.name},"
            if one.default is None:
                if value is not None:
                    checked(value, np.shape(value), place)
            elif one.default_factory is dict and isinstance(value, Mapping):
                for values in value.values():
                    checked(values, (np.size(values),), place)
            else:
                checked(value, () if size is None else (size,), place)
        return message

    @classmethod
    def decode(cls, encoded: dict[str, Any]) -> Self:
        return cls(**{name: _with_arrays(value) for name, value in encoded.items()})


def _copied(value: object) -> object:
    if value is None:
        return None
    if isinstance(value, Mapping):
        return {name: _copied(inner) for name, inner in value.items()}
    numbers = np.array(value, dtype=float)
    return numbers if numbers.ndim else float(numbers)


def _with_arrays(value: object) -> object:
    if isinstance(value, dict):
        return {name: _with_arrays(inner) for name, inner in value.items()}
    return np.array(value) if isinstance(value, list | np.ndarray) else value


@dataclass(frozen=True)
class Measurement(Message):
    """From a fleet's thermostats to its aggregator. Power and runtimes are of the step that just ended.

    Only ideal units have a meter. For all others ``power_kw`` is the rated power times the runtime. The optional
    fields are None where ideal homes have nothing to add. A thermostat that is offline repeats its last report.
    """

    air_c: Floats
    power_kw: Floats  # zeros at midnight
    outdoor_c: float | Floats
    mode: Floats | None = None  # now: 0 off, 1 the low stage, 2 full or modulating, 3 strip heat
    runtime_s: Floats | None = None  # of the compressor, as seconds at full capacity
    backup_runtime_s: Floats | None = None
    setpoint_c: Floats | None = None  # the one in force
    online: Floats | None = None  # 1 or 0
    overridden: Floats | None = None  # 1 while the occupants refuse commands

    @property
    def reachable(self) -> Bools | None:
        """Which homes would follow a command, being online and not overridden. None means all of them."""
        if self.online is None and self.overridden is None:
            return None
        return np.asarray((self.online is None or self.online > 0) & (self.overridden is None or self.overridden == 0))


@dataclass(frozen=True)
class Commands(Message):
    """From an aggregator to its homes, for one step. NaN, or None for all, leaves a home to its own schedule.

    A home that gets both follows the power.
    """

    power_kw: Floats | None = None
    setpoint_c: Floats | None = None


@dataclass(frozen=True)
class Report(Message):
    """From an aggregator to the operator: what the fleet will draw in this step if it is not called, and the change
    from that which is possible. Delivery is measured from this declared baseline.

    Our own aggregator also gives ``rebound_mw``, the snap-back that is planned within the baseline, and
    ``mass_rate_per_h``, the share of the energy stored in the mass that flows into the air in an hour.
    """

    baseline_mw: float
    least_mw: float = 0.0
    most_mw: float = 0.0
    stored_air_mwh: float = 0.0
    stored_mass_mwh: float = 0.0
    rebound_mw: float = 0.0
    mass_rate_per_h: float = 0.0


@dataclass(frozen=True)
class Reading(Message):
    """From the grid's meters to the operator: wind by farm and load by zone, now.

    Where regulation moves the units, ``power_mw`` is what each really made in the step before. ``profile_mw`` is by
    site of ``System.profiles``, if there are any. ``reference_orders`` are the ``Dispatch.orders`` that the run
    without fleets gave in this step, if there is such a run and it gave any. ``forced_out`` is 1 for each unit that
    has tripped and is not yet repaired, if the scenario has outages.
    """

    wind_mw: Floats
    load_mw: Floats
    power_mw: Floats | None = None
    profile_mw: Floats | None = None
    reference_orders: Floats | None = None
    forced_out: Floats | None = None

    @property
    def sites_mw(self) -> Floats:
        return np.zeros(0) if self.profile_mw is None else self.profile_mw


@dataclass(frozen=True)
class Call(Message):
    """From a caller to an aggregator: the change to make now.

    The operator adds the point of the offer that it plans. A caller that has planned for each home gives ideal homes
    their change of power in this step, and homes on set points the shift from their occupants' own.
    """

    change_mw: float
    point: Floats = field(default_factory=lambda: np.zeros(0))
    planned_kw: Floats | None = None
    planned_shift_k: Floats | None = None


@dataclass(frozen=True)
class Estimate:
    """What our estimator tells a user's tracker. All but the first are by home, and powers are for one building."""

    baseline_mw: float  # the fleet's, as declared for this step
    air_c: Floats
    mass_c: Floats
    baseline_kw: Floats  # what it would draw in this step, had it never been called
    running_kw: Floats  # what it draws at full capacity in this weather
    setpoint_c: Floats  # the occupants' own
    band_k: Floats


@dataclass(frozen=True)
class Dispatch(Message):
    """From the operator to the grid: output by unit, curtailment by farm, shedding by ``System.load_bus``.

    ``relaxed`` says that the balance, a line limit or the offer's re-planning had to be relaxed. ``other_mw`` holds
    the settings of any further components, and the operating reserve that is held, by name.

    ``orders`` is a new unit commitment: steps from this one by units, 1 where a unit is to run. Without it the last
    orders stand, which at first are the plan's. ``price_usd_per_mwh`` is the LMP at each bus, and
    ``reserve_price_usd_per_mwh`` is what a fleet's reserve is worth upward and downward.
    """

    power_mw: Floats
    curtailed_mw: Floats
    shed_mw: Floats
    relaxed: bool = False
    other_mw: Mapping[str, Floats] = field(default_factory=dict)
    orders: Floats | None = None
    price_usd_per_mwh: Floats | None = None
    reserve_price_usd_per_mwh: Floats | None = None

    @classmethod
    def of(cls, settings_mw: Mapping[str, Floats], relaxed: bool) -> Self:
        other_mw = dict(settings_mw)
        power_mw, curtailed_mw, shed_mw = (other_mw.pop(name, np.zeros(0)) for name in _DISPATCH_FIELDS)
        return cls(power_mw, curtailed_mw, shed_mw, relaxed, other_mw)

    @property
    def settings_mw(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in _DISPATCH_FIELDS} | dict(self.other_mw)
