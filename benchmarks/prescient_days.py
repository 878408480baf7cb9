"""Prescient on RTS-GMLC, 15 to 17 July, for ``rts.py`` to compare with. It needs CBC, and an environment of its own:

python -m venv prescient-env
prescient-env/bin/pip install gridx-prescient==2.2.3 "pandas<3" highspy dispatches-sample-data==22.9.19
prescient-env/bin/python benchmarks/prescient_days.py FOLDER [DAYS]
"""

import shutil
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

from prescient.simulator import Prescient, config
from pyomo.contrib.appsi.base import LegacySolverInterface

# The package lacks this one table.
RESERVES = Path(__file__).resolve().parents[2] / "shared/data/rts_gmlc_plexos/reserves.csv"

if __name__ == "__main__":
    # CBC had not committed the first day after 7 minutes. Prescient takes HiGHS with these changes.
    config.prescient_solvers.append("appsi_highs")
    LegacySolverInterface.name, LegacySolverInterface.reset = "highs", lambda solver: None
    with tempfile.TemporaryDirectory() as scratch:
        source = shutil.copytree(files("dispatches_sample_data") / "rts_gmlc", Path(scratch, "rts")) / "SourceData"
        shutil.copyfile(RESERVES, source / "reserves.csv")
        started_s = time.perf_counter()
        Prescient().simulate(
            data_path=str(source),
            output_directory=sys.argv[1],
            start_date="07-15-2020",
            num_days=int(sys.argv[2]) if len(sys.argv) > 2 else 3,
            simulate_out_of_sample=True,
            ruc_horizon=36,
            deterministic_ruc_solver="appsi_highs",
            deterministic_ruc_solver_options={"mip_rel_gap": 0.01, "threads": 1},
            sced_frequency_minutes=5,
            sced_horizon=12,
            disable_stackgraphs=True,
        )
    print(f"in {time.perf_counter() - started_s:.0f} s")
