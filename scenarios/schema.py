"""The keys of ``scenario.toml``."""

from datetime import date
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Time(Section):
    start: date
    timezone: str = "UTC"
    days: int = Field(1, ge=1, le=366)
    step_minutes: int = Field(5, ge=1, le=60)
    period_minutes: int = Field(60, ge=15, le=240)


class Weather(Section):
    file: Path
    sigma_k: float = Field(1.75, ge=0, le=10)
    correlation_hours: float = Field(6.0, ge=0)
    errors: Path | None = None


class GridSource(Section):
    case: str


class Wind(Section):
    file: Path
    bus: int


class Load(Section):
    file: Path


class FleetSource(Section):
    bus: int
    file: Path | None = None
    preset: str | None = None
    buildings: int | None = Field(None, ge=1)


class Aggregation(Section):
    method: Literal["affine", "affine-lp", "homothet", "box", "outer", "direct", "none"] = "affine"
    basis: Literal["spline", "step"] = "spline"
    objective: Literal["prices", "trace"] = "prices"
    clusters: int = Field(4, ge=1, le=16)
    cache: bool = True


class Comfort(Section):
    risk: float = Field(0.05, gt=0, le=0.5)
    ambiguity: Literal["moment", "unimodal", "gaussian"] = "unimodal"
    feedback: bool = True
    guard_k: float = Field(0.1, ge=0)


class Dispatch(Section):
    scenarios: int = Field(10, ge=1, le=100)
    gap: float = Field(0.001, ge=0, le=1)
    time_limit_s: float = Field(300.0, gt=0)
    solver: str = "HIGHS"
    strategy: Literal["auto", "plain"] = "auto"
    fuel_segments: int = Field(4, ge=1, le=50)


class Prices(Section):
    """Defaults are the paper's, but for imbalance, which it does not settle."""

    reserve_capacity_usd_per_mwh: float = Field(4.0, ge=0)
    reserve_deployment_usd_per_mwh: float = Field(13.0, ge=0)
    curtailment_usd_per_mwh: float = Field(200.0, ge=0)
    shedding_usd_per_mwh: float = Field(1000.0, ge=0)
    imbalance_usd_per_mwh: float = Field(200.0, ge=0)
    regulation_factor: float = Field(1.3, ge=1)


class Twin(Section):
    """How the simulated buildings differ from the aggregator's model of them."""

    parameter_error: float = Field(0.0, ge=0, le=0.5)
    sensor_noise_k: float = Field(0.0, ge=0, le=2)
    lost_commands: float = Field(0.0, ge=0, le=1)


class Record(Section):
    buildings: int = Field(2000, ge=1)


class Influx(Section):
    url: str | None = None
    bucket: str = "hvactwin"
    org: str = "hvactwin"


class Plugins(Section):
    aggregator: str | None = None
    operator: str | None = None
    buildings: str | None = None
    separate_processes: tuple[
        Literal["weather", "power", "buildings", "aggregator", "operator", "grid"], ...
    ] = ()


class Simulator(Section):
    """Another mosaik simulator. ``inputs`` and ``outputs`` map its attributes to ours."""

    python: str
    model: str
    init: dict[str, Any] = {}
    create: dict[str, Any] = {}
    inputs: dict[str, str] = {}
    outputs: dict[str, str] = {}


class Scenario(Section):
    format: Literal[1] = 1
    name: str = ""
    seed: int = Field(0, ge=0)
    time: Time
    weather: Weather
    grid: GridSource
    wind: Wind | None = None
    load: Load
    fleets: dict[str, FleetSource] = {}
    aggregation: Aggregation = Aggregation()
    comfort: Comfort = Comfort()
    dispatch: Dispatch = Dispatch()
    prices: Prices = Prices()
    twin: Twin = Twin()
    record: Record = Record()
    influx: Influx = Influx()
    plugins: Plugins = Plugins()
    simulators: dict[str, Simulator] = {}
