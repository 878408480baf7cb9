"""Detects fleet values that are in the wrong unit, mostly by ratios that hold for a building of any size."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.readers.tabular.table import Table, words

# The best chillers are rated near 7. A SEER, an EER or an HSPF is 3.412 times a COP, and seldom below 7.
HIGHEST_COP = 7
LEAST_UNIT_KW = 0.02
_RATINGS = {"seer", "seer2", "eer", "eer2", "ceer", "ieer", "hspf", "hspf2"}
_TO_COP = "Divide a SEER, an EER or an HSPF, which are in Btu/Wh, by 3.412"


def check_cop(table: Table, cop: Floats) -> None:
    table.refuse(cop > HIGHEST_COP, "cop", f"is above {HIGHEST_COP}, so no COP. {_TO_COP}, and a percentage by 100")
    if "cop" not in table:
        for heading in (one for one in table.headings if _RATINGS.intersection(words(one))):
            table.problems.append(
                f"{table.path}, row {table.header_row}: column {heading} is not read. {_TO_COP}, and head it cop."
            )


def unit_slips(columns: Mapping[str, Any]) -> Iterator[tuple[Bools, str, str]]:
    """For each kind of unit error, yield the faulty rows, the column and the message.

    Each bound lies well beyond the presets at their greatest heterogeneity.
    """
    p_max_kw, gain_kw, ca_kwh_per_k = (columns[name] for name in ("p_max_kw", "internal_gain_kw", "ca_kwh_per_k"))
    # A UA or a COP that is refused by itself says nothing of the other columns.
    ua_kw_per_k = np.where(columns["ua_kw_per_k"] > 0, np.maximum(columns["ua_kw_per_k"], 1e-30), np.nan)
    capacity_kw = np.where(columns["cop"] <= HIGHEST_COP, columns["cop"], np.nan) * p_max_kw
    # The steady difference from the outdoor temperature that the unit can hold, and the one that the gains cause.
    lift_k, gain_k = capacity_kw / ua_kw_per_k, gain_kw / ua_kw_per_k
    ca_h, cm_h = ca_kwh_per_k / ua_kw_per_k, columns["cm_kwh_per_k"] / ua_kw_per_k
    unfit = "is out of all proportion to ua_kw_per_k"
    unit_unfit = (lift_k - gain_k > 400) | ((lift_k > 0) & (lift_k < 0.5))
    yield unit_unfit, "p_max_kw", f"{unfit}. Give electric kW and kW/K, not W, MW or Btu/h"
    # A whole row in W or in MW keeps its ratios. The paper's large units have a far smaller lift than a home.
    yield (
        (p_max_kw > 1000) & (lift_k > 15) & ~unit_unfit,
        "p_max_kw",
        "is the size of a home's unit in W. Give the whole row in kW and kWh. If the plant is that large, divide "
        "its kW, kWh and m² by ten, and multiply its count by ten",
    )
    yield (
        (p_max_kw > 0) & (p_max_kw < LEAST_UNIT_KW) & ~unit_unfit,
        "p_max_kw",
        "is too little for any unit. Give the whole row in kW and kWh, not MW and MWh",
    )
    for column, hours, too_heavy in (
        ("ca_kwh_per_k", ca_h, (ca_h > 300) & (ca_kwh_per_k > 5 * capacity_kw)),
        ("cm_kwh_per_k", cm_h, cm_h > 1200),
    ):
        yield too_heavy | ((hours > 0) & (hours < 1e-4)), column, f"{unfit}. Give kWh/K, not Wh/K, J/K or Btu/°F"
    yield columns["hm_kw_per_k"] > 900 * ua_kw_per_k, "hm_kw_per_k", "dwarfs ua_kw_per_k. Give both in kW/K"
    yield (gain_k > 50) & (gain_kw > capacity_kw), "internal_gain_kw", "is too large. Give kW, not W or Btu/h"
    yield columns["solar_aperture_m2"] > 200 * ua_kw_per_k, "solar_aperture_m2", f"{unfit}. Give m², not ft²"
    yield columns["backup_heat_kw"] > 500 * ua_kw_per_k, "backup_heat_kw", f"{unfit}. Give kW, not W or Btu/h"
