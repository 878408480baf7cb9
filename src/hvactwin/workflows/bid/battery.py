"""A fleet as a virtual battery, which is how planning tools model demand response."""

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import ThermalModel, held_response_h
from hvactwin.workflows.bid.calls import WAYS
from hvactwin.workflows.bid.sizing import BidCurves


def leakage_per_h(homes: Fleet) -> float:
    """The virtual battery's self-discharge rate λ in ``dE/dt = P - λ E``, in 1/h.

    It solves ``P4 / P2 = 1 / (1 + exp(-2 λ))``, where P2 and P4 are the constant powers that take the homes' air across
    their band in two and in four hours.
    """
    kw_per_k = 1 / np.abs([ThermalModel(homes, hours).k_per_kw[0] for hours in (2, 4)])
    two_mw, four_mw = homes.total_mw(kw_per_k * np.maximum(homes.band_k, 1e-9))
    return max(float(-np.log(max(two_mw / four_mw - 1, 1e-9)) / 2), 1e-9)


def virtual_battery(homes: Fleet, curves: BidCurves, confidence: float) -> dict[str, Floats | float]:
    """The columns of ``battery.csv``. Power is the one-hour bid, and energy is the most that a 1 or 2 h bid stores."""
    rate_per_h, by_hours = leakage_per_h(homes), {hours: curves.at(confidence, 60 * hours) for hours in (1, 2)}
    columns: dict[str, Floats | float] = {"baseline_mw": curves.baseline_mw}
    columns |= {f"{way}_mw": by_hours[1][way] for way in WAYS}
    for way in WAYS:
        filled_mwh = [
            bids_mw[way] * held_response_h(np.array(rate_per_h), hours) for hours, bids_mw in by_hours.items()
        ]
        columns[f"{way}_mwh"] = np.max(filled_mwh, axis=0)
    # What does not leak to the outdoors goes into the walls, and comes back from there as load.
    outdoors_per_h = (homes.ua_kw_per_k @ homes.count) / ((homes.ca_kwh_per_k + homes.cm_kwh_per_k) @ homes.count)
    return columns | {"leakage_per_h": rate_per_h, "returning_share": max(1 - float(outdoors_per_h) / rate_per_h, 0.0)}
