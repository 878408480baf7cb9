"""Our tracker against two rivals, on the same calls, weather and noise: python examples/compare_trackers.py"""

import pandas as pd

import hvactwin

TRACKERS = {
    "hvactwin": {},
    "priority stack": {"plugins.tracker": "hvactwin.extend:PriorityStack"},
    "broadcast set point": {"plugins.tracker": "hvactwin.extend:BroadcastSetpoint"},
}


def with_interval(estimate, scale=1):
    return "{value:,.2f} ({low:,.2f} to {high:,.2f})".format(**{key: scale * one for key, one in estimate.items()})


if __name__ == "__main__":
    # The paper's rules call on the fleet far more often than the default ones, which tests a tracker harder.
    homes = {"fleets.homes.buildings": 40, "fleets.homes.count": 250, "twin.most_homes": 1000}
    run = hvactwin.run("smart-thermostats", overrides=homes | {"rules": "paper", "dispatch.scenarios": 3})
    table = {}
    for name, tracker in TRACKERS.items():
        # Sample n has the same weather, sensor noise and occupants whichever tracker is replayed.
        found = hvactwin.validate(run, 20, overrides=tracker).summary
        low, high = found["excess_rate_interval"]
        table[name] = {
            "delivered, %": with_interval(found["delivered_share"], 100),
            "tracking error, %": with_interval(found["tracking_error"], 100),
            "homes worse off, %": with_interval({"value": found["excess_rate"], "low": low, "high": high}, 100),
            "starts a home": with_interval(found["homes"]["starts"], 1 / 10_000),
        }
    print(f"{found['called_mwh']:.1f} MWh called. Brackets hold 95% intervals over 20 weathers.")
    print(pd.DataFrame(table).to_string())
