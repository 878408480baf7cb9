"""The public types for plug-ins; see docs/extending.md."""

from hvactwin.controllers.aggregator.adapter import Aggregator
from hvactwin.controllers.aggregator.outlook import Outlook, thermostat_kw
from hvactwin.controllers.operator.real_time import LookAheadOperator, Operator
from hvactwin.core.fleet import Fleet
from hvactwin.core.market import Plan, System
from hvactwin.core.messages import Call, Dispatch, Measurement, Reading, Report
from hvactwin.core.offer import Offer
from hvactwin.core.thermal import State
from hvactwin.sims.plant import BuildingModel, EtpBuildings

__all__ = [
    "Aggregator", "BuildingModel", "Call", "Dispatch", "EtpBuildings", "Fleet", "LookAheadOperator", "Measurement",
    "Offer", "Operator", "Outlook", "Plan", "Reading", "Report", "State", "System", "thermostat_kw",
]  # fmt: skip
