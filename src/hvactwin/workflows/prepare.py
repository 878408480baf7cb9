"""``prepare``: a planned day, for a mosaik world that the user builds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hvactwin.core import defaults
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim import planning
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.setups import stage_for
from hvactwin.scenarios.cosim.world import Stage
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.operable import check_operable


def prepare(scenario: str | Path = defaults.IDEAL_SCENARIO, overrides: Mapping[str, Any] | None = None) -> Stage:
    """Aggregate and commit a scenario's first day, for a mosaik world of your own.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        overrides: Scenario keys to change, dotted, like ``{"time.days": 2}``. docs/scenario.md gives their units.

    Returns:
        The planned day, which starts and wires our simulators: see docs/extending.md.

    Raises:
        InputError: The scenario or one of its files is wrong.
        RunError: No day-ahead plan was found.
    """
    case = load_case(scenario, overrides)
    check_operable(case)
    midnight = Midnight.first(case)
    return stage_for(case, 0, midnight, planning.plan(case, 0, midnight, Workers()))
