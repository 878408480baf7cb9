"""The public types for plug-ins; see docs/extending.md."""

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, thermostat_kw
from hvactwin.controllers.aggregator.real_time.controller import Aggregator, BaselineEstimator, Offerer, Tracker
from hvactwin.controllers.aggregator.real_time.rivals import BroadcastSetpoint, PriorityStack
from hvactwin.controllers.operator.day_ahead.given import Committer
from hvactwin.controllers.operator.real_time.dispatch import LookAheadOperator, Operator
from hvactwin.core.carrying import Continuing
from hvactwin.core.fleet import Fleet
from hvactwin.core.market import Plan, System
from hvactwin.core.messages import Call, Commands, Dispatch, Estimate, Measurement, Reading, Report
from hvactwin.core.offer import Offer
from hvactwin.core.thermal import State
from hvactwin.sims.models.physics import BuildingModel, Draw, EtpBuildings, HomeModel

__all__ = [
    "Aggregator", "BaselineEstimator", "BroadcastSetpoint", "BuildingModel", "Call", "Commands", "Committer",
    "Continuing", "Dispatch", "Draw", "Estimate", "EtpBuildings", "Fleet", "HomeModel", "LookAheadOperator",
    "Measurement", "Offer", "Offerer", "Operator", "Outlook", "Plan", "PriorityStack", "Reading", "Report", "State",
    "System", "Tracker", "thermostat_kw",
]  # fmt: skip
