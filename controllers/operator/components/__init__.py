"""The kinds of asset in the power system, a file or a folder each. ``base.py`` says how to add one."""

from hvactwin.controllers.operator.components.base import Component
from hvactwin.controllers.operator.components.fleet.hvac_fleet import HvacFleet
from hvactwin.controllers.operator.components.link import DcLinks
from hvactwin.controllers.operator.components.load import Loads
from hvactwin.controllers.operator.components.profiled import Hydro, RooftopSolar, UtilitySolar
from hvactwin.controllers.operator.components.renewable import WindFarms
from hvactwin.controllers.operator.components.storage import GridStorage
from hvactwin.controllers.operator.components.thermal.units import ThermalUnits
from hvactwin.core.market import System

KINDS: list[type[Component]] = [
    *(ThermalUnits, WindFarms, UtilitySolar, RooftopSolar, Hydro),
    *(GridStorage, DcLinks, Loads, HvacFleet),
]


def components_of(system: System) -> list[Component]:
    """The thermal units come first, and the fleets follow ``System.fleet_bus``."""
    return [component for kind in KINDS for component in kind.of(system) if len(component.bus)]
