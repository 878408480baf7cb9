"""LOLH, LOLE and EUE: exact with the homes on their thermostats, and by Monte Carlo with their reserve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.outages import CapacityTable
from hvactwin.results import intervals
from hvactwin.workflows.adequacy.sampling import BATCHES, Losses

# The samples together must hold this many hours of lost load to give an estimate.
FEWEST_LOSS_HOURS = 30


def highest_hours(values: Floats, day: Ints) -> Ints:
    """The hour at which each day has its highest value."""
    return np.asarray(pd.Series(values).groupby(day).idxmax())


@dataclass(frozen=True)
class ExactRisk:
    """Loss-of-load indices from the capacity outage probability table."""

    table: CapacityTable
    day: Ints  # of each hour

    def indices(self, net_load_mw: Floats) -> dict[str, float]:
        lolp, shortfall_mw = self.table.risk(net_load_mw)
        lole_days = lolp[highest_hours(net_load_mw, self.day)].sum()
        return {"lolh": float(lolp.sum()), "lole_days": float(lole_days), "eue_mwh": float(shortfall_mw.sum())}

    def load_scale(self, load_mw: Floats, plants_mw: Floats, lole_days: float) -> float | None:
        """The factor on the load that gives an LOLE of ``lole_days``; 1 if that is 0. None if load is never lost."""
        if not self.indices(load_mw - plants_mw)["lolh"]:
            fallbacks.note(
                "size",
                "This system never loses load: the units that cannot fail cover every hour. So there is no ELCC to "
                "find. Check forced_outage_rate and the size of the load.",
            )
            return None
        if not lole_days:
            return 1.0

        def beyond(scale: float) -> float:
            return self.indices(scale * load_mw - plants_mw)["lole_days"] - lole_days

        most = 2 * (self.table.capacity_mw[-1] + plants_mw.max()) / load_mw.max()
        if beyond(most) < 0 or beyond(0) > 0:
            fallbacks.note("size", "No scaling of the load gives adequacy.lole_days_per_year, so it was left as given.")
            return 1.0
        # LOLE is a step function of the scale, so go just past the step that reaches the target.
        return float(optimize.bisect(beyond, 0, most, xtol=1e-7)) + 2e-7

    def beside_samples(self, net_load_mw: Floats, without: Losses, with_them: Losses, samples: int) -> dict[str, Any]:
        """The summary's indices. With fleets, each is the exact index times the sampled ratio of with to without."""

        def by_batch(losses: Losses, riskiest: Ints) -> dict[str, Floats]:
            lole_days = losses.lolp[:, riskiest].sum(axis=1)
            return {"lolh": losses.lolp.sum(axis=1), "lole_days": lole_days, "eue_mwh": losses.eue_mwh}

        exact, at_peaks = self.indices(net_load_mw), by_batch(without, highest_hours(net_load_mw, self.day))
        # The fleets move the riskiest hour, so each side of the ratio finds that hour in its own samples.
        theirs, ours = (by_batch(one, highest_hours(one.lolp.mean(axis=0), self.day)) for one in (without, with_them))
        left = {name: {"value": value, "low": 0.0, "high": value} for name, value in exact.items()}
        if samples * theirs["lolh"].mean() >= FEWEST_LOSS_HOURS:
            shares = {name: intervals.ratio_of(ours[name], theirs[name]) for name in exact}
            left = {name: {end: value * one for end, one in shares[name].items()} for name, value in exact.items()}
        elif exact["lolh"]:
            fallbacks.note(
                "sample",
                f"At the load as given, losses are too rare for {samples:,} samples to tell what the fleets change, so "
                "with_fleets gives them no credit. Raise adequacy.samples, or load.scale.",
            )
        sampled = {name: intervals.mean_of(values, BATCHES) for name, values in at_peaks.items()}
        return {
            "samples": samples,
            "without_fleets": exact | {"sampled": sampled, "days_with_loss": without.days_with_loss.mean()},
            "with_fleets": {
                **{name: one["value"] for name, one in left.items()},
                "intervals": {name: [one["low"], one["high"]] for name, one in left.items()},
                **{name: getattr(with_them, name).mean() for name in ("days_with_loss", "events", "called_hours")},
            },
        }
