"""Couple mosaik-csv, which plays back a charging depot's load. Needs: pip install mosaik-csv"""

import tempfile
from pathlib import Path

import hvactwin

DEPOT = """time,charging_mw
2020-07-15 00:00:00,0.0
2020-07-15 18:00:00,8.0
2020-07-15 22:00:00,0.0
2020-07-16 00:05:00,0.0
"""

if __name__ == "__main__":
    quick = {"fleets.houses.buildings": 20, "fleets.houses.count": 500, "dispatch.scenarios": 3}
    quick["comparison.without_fleets"] = False
    with tempfile.TemporaryDirectory() as folder:
        datafile = Path(folder, "depot.csv")
        datafile.write_text(DEPOT)
        depot = {
            "python": "mosaik_csv:CSV",
            "model": "Data",
            "init": {"sim_start": "{start}", "datafile": str(datafile)},
            "outputs": {"charging_mw": "extra_load_mw"},
        }
        coupled = hvactwin.run("houses", overrides=quick | {"simulators.depot": depot})
    alone = hvactwin.run("houses", overrides=quick)
    added = coupled.indicators - alone.indicators
    print(f"The depot adds {added['energy_mwh.load']:.1f} MWh and {added['cost_usd.total']:,.0f} USD.")
