"""The keys of ``scenario.toml``."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    Field,
    field_validator,
    model_validator,
)

from hvactwin.core.defaults import MOST_OFFERED_ROWS
from hvactwin.readers import limits
from hvactwin.readers.tabular.times import parse_zone
from hvactwin.scenarios.event_keys import EventKeys, OtherUseKeys, ProgrammeKeys, ReplayKeys
from hvactwin.scenarios.file_keys import (
    Date,
    EnergyPriceKeys,
    Keys,
    PowerKeys,
    ReservePriceKeys,
    SiteWeatherKeys,
    file_zone,
)

# Only a study of adequacy may be longer than a year.
MOST_DAYS, MOST_ADEQUACY_DAYS = 366, 3660
# The classes below have the defaults of the rules "operated". These take their place under the rules "paper".
PAPER_RULES: dict[str, dict[str, object]] = {
    "dispatch": {
        "costs": "paper",
        "errors": "wind",
        "metering": "mean",
        "initial_state": "given",
        "recommit_minutes": 0,
    },
    "grid": {"assets": "thermal"},
    "aggregation": {"baseline": "daily"},
    "operating_reserve": {"from_errors": False},
    "prices": {"curtailment_usd_per_mwh": 200.0, "shedding_usd_per_mwh": 1000.0, "fleets_paid_for": "sold"},
    "comparison": {"without_fleets": False},
}
# A user's own rule or series takes the place of the default sizing.
OWN_RESERVE = ("up_mw", "down_mw", "load_share", "wind_share", "file")


def _iana_zone(name: str) -> str:
    if not isinstance(parse_zone(file_zone(name)), ZoneInfo):
        raise ValueError("takes an IANA name, such as America/New_York, or Etc/GMT+5 for UTC-05:00.")
    return name


def _fleet_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w -]{0,63}", name) or name.endswith(" "):
        raise ValueError("name a fleet with up to 64 letters, digits, spaces, _ and -.")
    return name


Megawatts = Annotated[float, Field(ge=0, le=1e9)]


class TimeKeys(Keys):
    start: Date
    timezone: Annotated[str, AfterValidator(_iana_zone)]
    days: int = Field(default=1, ge=1, le=MOST_ADEQUACY_DAYS)
    step_minutes: int = Field(default=5, ge=1, le=60)
    period_minutes: int = Field(default=60, ge=15, le=240)

    @model_validator(mode="after")
    def _steps_fill_periods(self) -> Self:
        if self.period_minutes % self.step_minutes:
            raise ValueError(f"step_minutes ({self.step_minutes}) must divide period_minutes ({self.period_minutes}).")
        return self


class WeatherKeys(SiteWeatherKeys):
    sigma_k: float = Field(default=1.75, ge=0, le=10)
    correlation_hours: float = Field(default=6.0, ge=0)
    errors: Path | None = None


class SpellKeys(Keys):
    """A span of time. ``start`` is on the scenario's clock, unless it has an offset."""

    start: datetime
    hours: float = Field(gt=0, le=24 * 366)

    @field_validator("start")
    @classmethod
    def _within_the_calendar(cls, start: datetime) -> datetime:
        if not 1902 <= start.year <= 2197:
            raise ValueError("must be in the years 1902 to 2197, like 2020-07-15T16:00:00.")
        return start


class UnitOutageKeys(SpellKeys):
    generator: str


class GridKeys(Keys):
    case: str
    commitment: Path | None = None
    assets: Literal["thermal", "all"] = "all"
    outages: tuple[UnitOutageKeys, ...] = ()
    draw_outages: bool = False

    @property
    def has_outages(self) -> bool:
        return bool(self.outages) or self.draw_outages


class PlantKeys(PowerKeys):
    bus: int | None = None
    buses: dict[str, int] = {}
    capacity_mw: Megawatts | dict[str, Megawatts] | None = None

    @model_validator(mode="after")
    def _placed_one_way(self) -> Self:
        if self.buses and (self.bus is not None or self.columns):
            raise ValueError("give either buses, which names and places every plant, or bus and columns.")
        return self


class LoadKeys(PowerKeys):
    zones: dict[str, Annotated[tuple[int, ...], Field(min_length=1)]] = {}
    includes_fleets: bool = True

    @model_validator(mode="after")
    def _chosen_one_way(self) -> Self:
        if self.zones and self.columns:
            raise ValueError("zones already chooses the curves to read. Remove columns.")
        return self


class FleetKeys(Keys):
    bus: int | None = None
    file: Path | None = None
    preset: str | None = None
    buildings: int | None = Field(default=None, ge=1, le=limits.BUILDINGS)
    count: float | None = Field(default=None, gt=0, le=1e9)
    seed: int | None = Field(default=None, ge=0)
    heterogeneity: float | None = Field(default=None, ge=0, le=2)
    equipment: Literal["modulating", "proportional", "single-stage", "two-stage"] | None = None
    control: Literal["power", "setpoint"] | None = None
    weather: SiteWeatherKeys | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.preset is None):
            raise ValueError("give either file or preset.")
        if self.file and (self.buildings, self.seed, self.heterogeneity) != (None, None, None):
            raise ValueError("buildings, seed and heterogeneity shape a preset. Remove them, or edit the file.")
        return self


class AggregationKeys(Keys):
    method: Literal["affine", "affine-lp", "homothet", "box", "outer", "direct", "none"] = "affine"
    basis: Literal["spline", "step"] = "spline"
    objective: Literal["prices", "trace"] = "prices"
    clusters: int = Field(default=1, ge=1, le=16)
    refine: bool = True
    cache: bool = True
    baseline: Literal["daily", "continuous"] = "continuous"
    extra_starts: float = Field(default=0.3, ge=0, le=10)
    most_rows: int = Field(default=MOST_OFFERED_ROWS, ge=10)


class ComfortKeys(Keys):
    risk: float = Field(default=0.05, gt=0, le=0.5)
    ambiguity: Literal["moment", "unimodal", "gaussian"] = "unimodal"
    feedback: bool = True
    guard_k: float = Field(default=0.1, ge=0)


class DispatchKeys(Keys):
    scenarios: int = Field(default=10, ge=1, le=100)
    gap: float = Field(default=0.001, ge=0, le=1)
    time_limit_s: float = Field(default=300.0, gt=0)
    solver: str = "HIGHS"
    strategy: Literal["auto", "plain"] = "auto"
    fuel_segments: int = Field(default=4, ge=1, le=50)
    costs: Literal["paper", "production"] = "production"
    errors: Literal["wind", "joint"] = "joint"
    metering: Literal["mean", "start"] = "start"
    initial_state: Literal["given", "settled"] = "settled"
    recommit_minutes: int = Field(default=60, ge=0, le=1440)
    look_ahead_hours: float = Field(default=8.0, ge=2, le=24)
    recommit_time_limit_s: float = Field(default=10.0, gt=0)


class OperatingReserveKeys(Keys):
    from_errors: bool = True
    regulation_from_errors: bool = False
    coverage: float = Field(default=0.999, ge=0.5, le=1)
    up_mw: Megawatts = 0.0
    down_mw: Megawatts = 0.0
    load_share: float = Field(default=0.0, ge=0, le=1)
    wind_share: float = Field(default=0.0, ge=0, le=1)
    file: Path | None = None
    largest_unit: bool = False
    firm: bool = True
    response_minutes: float = Field(default=15.0, ge=1, le=120)
    sustain_minutes: float = Field(default=30.0, ge=1, le=480)

    @model_validator(mode="before")
    @classmethod
    def _own_rule_replaces_the_default(cls, given: Any) -> Any:
        return {"from_errors": False} | given if isinstance(given, dict) and any(map(given.get, OWN_RESERVE)) else given

    @property
    def is_given(self) -> bool:
        return self.largest_unit or any(getattr(self, key) for key in OWN_RESERVE)

    @property
    def is_held(self) -> bool:
        return self.from_errors or self.regulation_from_errors or self.is_given


class ComparisonKeys(Keys):
    without_fleets: bool = True
    withhold_reserve: bool = False


class PriceKeys(Keys):
    """The ``prices`` keys. The defaults for the fleets' reserve and for regulation are the paper's."""

    reserve_capacity_usd_per_mwh: float = Field(default=4.0, ge=0)
    reserve_deployment_usd_per_mwh: float = Field(default=13.0, ge=0)
    curtailment_usd_per_mwh: float = Field(default=0.0, ge=0)
    shedding_usd_per_mwh: float = Field(default=5000.0, ge=0)
    imbalance_usd_per_mwh: float = Field(default=200.0, ge=0)
    regulation_factor: float = Field(default=1.3, ge=1)
    reserve_shortfall_usd_per_mwh: float = Field(default=250.0, ge=0)
    fleets_paid_for: Literal["sold", "delivered"] = "delivered"


class BidKeys(Keys):
    """What a bid allows for, and how often it is expected to be called."""

    earlier_call: bool = True
    rest_hours: float = Field(default=2.0, ge=0, le=12)
    called_share: float = Field(default=0.05, ge=0, le=1)


class AdequacyKeys(Keys):
    """The ``adequacy`` keys. docs/adequacy.md gives the sources of the price and the incentive."""

    lole_days_per_year: float = Field(default=0.1, ge=0, le=100)
    events_per_year: int | None = Field(default=None, ge=1)
    hours_per_event: int | None = Field(default=None, ge=1)
    pair_weather: bool = False
    sizes: tuple[Annotated[float, Field(gt=0, le=1e6)], ...] = Field(default=(0.25, 0.5, 2.0, 4.0), max_length=10)
    samples: int | None = Field(default=None, ge=20, le=100_000_000)
    replayed_days: int = Field(default=16, ge=0, le=1000)
    capacity_usd_per_mw_day: float = Field(default=333.0, ge=0)
    incentive_usd_per_home: float = Field(default=18.0, ge=0)
    other_cost_usd_per_home: float = Field(default=0.0, ge=0)
    saving_days: float | None = Field(default=None, gt=0, le=366)


class ThermostatKeys(Keys):
    """What the aggregator knows of the thermostats."""

    reading_step_k: float = Field(default=0.0, ge=0, le=2)
    setpoint_step_k: float = Field(default=0.0, ge=0, le=2)
    delay_minutes: float = Field(default=0.0, ge=0, le=30)


class OutageKeys(SpellKeys):
    share: float = Field(default=1.0, gt=0, le=1)


class TwinKeys(Keys):
    """How the simulated world differs from what the controllers know of it."""

    parameter_error: float = Field(default=0.0, ge=0, le=0.5)
    sensor_noise_k: float = Field(default=0.0, ge=0, le=2)
    lost_commands: float = Field(default=0.0, ge=0, le=1)
    sun_error: float = Field(default=0.0, ge=0, le=1)
    gain_error: float = Field(default=0.0, ge=0, le=2)
    overrides: float = Field(default=0.0, ge=0, le=0.99)
    override_hours: float = Field(default=4.0, gt=0, le=168)
    offline: float = Field(default=0.0, ge=0, le=0.99)
    offline_hours: float = Field(default=2.0, gt=0, le=24 * 366)
    outages: tuple[OutageKeys, ...] = ()
    fit_error: float = Field(default=1.0, ge=0, le=3)
    true_file: Path | None = None
    most_homes: int = Field(default=20_000, ge=1, le=limits.BUILDINGS)
    exact_forecasts: bool = False


class RecordKeys(Keys):
    buildings: int = Field(default=2000, ge=1)


class InfluxKeys(Keys):
    url: str | None = None
    bucket: str = "hvactwin"
    org: str = "hvactwin"

    @field_validator("url")
    @classmethod
    def _holds_no_secret(cls, url: str | None) -> str | None:
        if url and re.search("[@?#]", url):
            raise ValueError("must hold no user, password or query. Put credentials in INFLUX_TOKEN.")
        if url and not re.match(r"https?://[^/\s]", url):
            raise ValueError("must start with http:// or https://, like http://localhost:8086.")
        return url or None


class PluginKeys(Keys):
    aggregator: str | None = None
    offer: str | None = None
    baseline: str | None = None
    tracker: str | None = None
    operator: str | None = None
    buildings: str | None = None
    commitment: str | None = None
    separate_processes: tuple[Literal["weather", "power", "buildings", "aggregator", "operator", "grid"], ...] = ()

    @model_validator(mode="after")
    def _whole_or_parts(self) -> Self:
        if self.aggregator and (self.offer or self.baseline or self.tracker):
            raise ValueError("give either aggregator, or any of offer, baseline and tracker, which it replaces.")
        return self


class SimulatorKeys(Keys):
    """Another mosaik simulator. ``inputs`` and ``outputs`` map its attributes to ours."""

    python: str
    model: str
    init: dict[str, Any] = {}
    create: dict[str, Any] = {}
    inputs: dict[str, str] = {}
    outputs: dict[str, str] = {}
    continues: bool | None = None  # over midnight; by default, unless the rules are the paper's


class Scenario(Keys):
    format: Literal[3] = 3
    rules: Literal["operated", "paper"] = "operated"
    ask_in_doubt: bool = True
    name: str = ""
    seed: int = Field(default=0, ge=0)
    time: TimeKeys
    weather: WeatherKeys
    grid: GridKeys | None = None
    wind: PlantKeys | None = None
    solar: PlantKeys | None = None
    rooftop: PlantKeys | None = None
    hydro: PlantKeys | None = None
    load: LoadKeys | None = None
    fleets: dict[Annotated[str, AfterValidator(_fleet_name)], FleetKeys] = Field({}, max_length=limits.FLEETS)
    aggregation: AggregationKeys = AggregationKeys()
    comfort: ComfortKeys = ComfortKeys()
    dispatch: DispatchKeys = DispatchKeys()
    operating_reserve: OperatingReserveKeys = OperatingReserveKeys()
    comparison: ComparisonKeys = ComparisonKeys()
    prices: PriceKeys = PriceKeys()
    energy_prices: EnergyPriceKeys | None = None
    reserve_prices: ReservePriceKeys | None = None
    bids: BidKeys = BidKeys()
    events: tuple[EventKeys, ...] = Field((), max_length=1000)
    programme: ProgrammeKeys = ProgrammeKeys()
    other_use: OtherUseKeys | None = None
    replay: ReplayKeys = ReplayKeys()
    adequacy: AdequacyKeys = AdequacyKeys()
    thermostats: ThermostatKeys = ThermostatKeys()
    twin: TwinKeys = TwinKeys()
    record: RecordKeys = RecordKeys()
    influx: InfluxKeys = InfluxKeys()
    plugins: PluginKeys = PluginKeys()
    simulators: dict[str, SimulatorKeys] = {}

    @model_validator(mode="before")
    @classmethod
    def _with_the_rules_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("rules") != "paper":
            return given
        sections = {name: given.get(name, None if name == "grid" else {}) for name in PAPER_RULES}
        return given | {name: PAPER_RULES[name] | keys for name, keys in sections.items() if isinstance(keys, dict)}

    @property
    def weather_sources(self) -> dict[str, SiteWeatherKeys]:
        """The keys of every weather file, by the name of their section."""
        own = {f"fleets.{name}.weather": fleet.weather for name, fleet in self.fleets.items() if fleet.weather}
        return {"weather": self.weather, **own}

    @property
    def baselines_continue(self) -> bool:
        """Whether baselines run on over midnight. That needs our own aggregator, with feedback."""
        return self.aggregation.baseline == "continuous" and self.comfort.feedback and not self.plugins.aggregator

    @property
    def needs_background(self) -> bool:
        """Whether the operator uses the load's earlier days and tomorrow's forecasts. The paper's does not."""
        dispatch, reserve = self.dispatch, self.operating_reserve
        choices = dispatch.costs, dispatch.errors, dispatch.metering, dispatch.initial_state, dispatch.recommit_minutes
        return choices != ("paper", "wind", "mean", "given", 0) or reserve.is_held
