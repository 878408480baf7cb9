"""Which buildings have any room to offer, and why the others do not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import waits_for_backup
from hvactwin.controllers.aggregator.flexibility.room import Room, room_of
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, margins
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.notices import Code, Notice
from hvactwin.core.thermal import ThermalModel

# The share of its modelled capacity that a heat pump is counted on for, before it has been estimated.
_WEAKEST_HEAT_PUMP = 0.75
# Any real fleet has some homes that their own thermostats cannot hold. More point to a wrong size or mode.
_USUAL_WIDENED_SHARE = 0.1


class Screening(NamedTuple):
    baseline_mw: Floats  # the thermostats' total, by step
    widened_k: Floats  # how far beyond its band each building's set reaches
    band_shortfall_k: Floats  # margin less band: the set is empty unless this is negative
    power_shortfall_kw: Floats  # margin less the unit's range, likewise

    @classmethod
    def of(cls, fleet: Fleet, room: Room, margin_k: Floats, margin_kw: Floats, least_room_k: Floats) -> "Screening":
        return cls(
            fleet.total_mw(room.baseline_kw),
            np.maximum(-least_room_k - room.swing_k, 0),
            margin_k.max(axis=0) + room.swing_k - fleet.band_k,
            margin_kw.max(axis=0) - (fleet.p_max_kw - fleet.p_min_kw),
        )

    @classmethod
    def join(cls, parts: list["Screening"]) -> "Screening":
        baselines_mw, *by_building = zip(*parts, strict=True)
        return cls(np.sum(baselines_mw, axis=0), *map(np.concatenate, by_building))


def screen(fleet: Fleet, outlook: Outlook) -> Screening:
    """Find the baseline and who has room to move, without building the feasible sets."""
    room = room_of(fleet, outlook)
    model = ThermalModel(replace(fleet, cop=room.cop), outlook.basis.day.step_h)
    return Screening.of(fleet, room, *margins(model, outlook), np.minimum(room.below_k, room.above_k).min(axis=0))


def who_takes_part(fleet: Fleet, outlook: Outlook, found: Screening) -> tuple[Bools, tuple[Notice, ...]]:
    """Which buildings can be controlled, and warnings that name the others, with the reason and the remedy."""
    rigid = (fleet.band_k == 0) | (fleet.p_max_kw == fleet.p_min_kw)
    no_band = ~rigid & (found.band_shortfall_k >= 0)
    no_power = ~rigid & ~no_band & (found.power_shortfall_kw >= 0)
    at_risk = ~(rigid | no_band | no_power) & waits_for_backup(fleet, outlook.coldest_c, _WEAKEST_HEAT_PUMP)
    controlled = ~(rigid | no_band | no_power | at_risk)
    widened = controlled & (found.widened_k > 1e-6)
    looser = "raise comfort.risk, or choose a narrower comfort.ambiguity"
    band_cure = (
        "Lower comfort.guard_k, or widen band_k" if outlook.feedback else f"Set comfort.feedback = true, {looser}"
    )
    taken_by = "the weather margin exceeds" if fleet.is_ideal else "the guard and the swing of a cycle exceed"
    alone = "stay on their thermostats, because"
    reasons: list[tuple[Code, Bools, str, Floats]] = [
        ("no-room", rigid, f"{alone} band_k is 0 or p_min_kw equals p_max_kw.", fleet.band_k),
        (
            "no-room",
            no_band,
            f"{alone} {taken_by} their band, by up to {{:.2f}} K. {band_cure}.",
            found.band_shortfall_k,
        ),
        (
            "no-room",
            no_power,
            f"{alone} the headroom for weather errors exceeds their power range, by up to {{:.2f}} kW. "
            f"Lower weather.sigma_k, {looser}.",
            found.power_shortfall_kw,
        ),
        (
            "no-room",
            at_risk,
            f"{alone} they may need their strip heat, which starts only outside their band. Widen band_k to 1.7 K.",
            fleet.band_k,
        ),
        (
            "band-widened" if widened.mean() > _USUAL_WIDENED_SHARE else "few-widened",
            widened,
            "cannot hold their band even on their thermostats. It is widened, in those hours, to what the "
            "thermostat reaches: by up to {:.2f} K.",
            found.widened_k,
        ),
    ]
    return controlled, tuple(
        Notice(code, f"{named(fleet.id[chosen].tolist(), len(fleet))} {reason.format(amounts[chosen].max())}", reason)
        for code, chosen, reason, amounts in reasons
        if chosen.any()
    )


def named(ids: Sequence[str], rows: int) -> str:
    more = f" and {len(ids) - 5:,} more" if len(ids) > 5 else ""
    return f"{len(ids):,} of {rows:,} buildings ({', '.join(ids[:5])}{more})"
