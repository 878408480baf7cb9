"""The largest inputs that are read. Each is checked before the memory for it is taken."""

FILE_BYTES = 256 * 2**20
SCENARIO_BYTES = 2**20
CASE_BYTES = 16 * 2**20
TABLE_ROWS = 2_000_000
# Enough for the fleet.csv of a run with the most buildings.
TABLE_CELLS = 32_000_000
TABLE_COLUMNS = 12_000
BUILDINGS = 1_000_000
FLEETS = 100
# The PTDF is a dense matrix of branches by buses.
BUSES = 5_000
BRANCHES = 10_000
GENERATORS = 2_000
# RTS-GMLC's gen.csv lists wind, solar and hydro beside the thermal units.
PLANTS = 20_000
# The steps of the simulated days and of their history, times the farms or zones.
SERIES_VALUES = 5_000_000
