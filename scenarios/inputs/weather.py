"""A scenario's weather on its steps, with the sun and the time zone where the user gives none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.core.sun import estimated_ghi_w_per_m2
from hvactwin.readers.findings import Findings
from hvactwin.readers.weather.formats import WeatherFile, read_all_weather, read_weather
from hvactwin.readers.weather.location import Location, city_of
from hvactwin.scenarios.file_keys import SiteWeatherKeys
from hvactwin.scenarios.inputs.case import DayWeather


@dataclass(frozen=True)
class LoadedWeather:
    section: str
    keys: SiteWeatherKeys
    file: WeatherFile
    days: dict[Day, DayWeather]


def load_weather(
    section: str, keys: SiteWeatherKeys, days: Sequence[Day], findings: Findings, asks: bool = True
) -> LoadedWeather:
    window = keys.window(days, section, asks)
    file = read_weather(keys.file, window, findings, keys.keep_outliers)
    return LoadedWeather(section, keys, file, {day: DayWeather(*file.on(day, window)) for day in days})


def with_sun(weather: LoadedWeather, findings: Findings) -> LoadedWeather:
    """The weather with estimated irradiance, if its file has none. Raises ``InputError`` if the site is not known."""
    if weather.file.ghi_w_per_m2 or not (place := _place(weather, findings)):
        return weather
    days = {
        day: one._replace(ghi_w_per_m2=estimated_ghi_w_per_m2(day, one.outdoor_forecast_c, *place))
        for day, one in weather.days.items()
    }
    return replace(weather, days=days)


def _place(weather: LoadedWeather, findings: Findings) -> Location | None:
    """Where to estimate the sun for, unless the user wants none."""
    section, keys, timezone = weather.section, weather.keys, next(iter(weather.days)).timezone
    site_keys = f"{section}.latitude_deg and {section}.longitude_deg"
    if not keys.estimate_sun:
        findings.warn(
            "sun",
            f"{keys.file}: has no irradiance, and {section}.estimate_sun is off, so the homes get no sun and a cooled "
            f"fleet draws too little. Turn it on, and give {site_keys}.",
        )
        return None
    given = None if keys.latitude_deg is None else Location(keys.latitude_deg, keys.longitude_deg or 0.0)
    sources = (
        (given, "as the keys give it. Add a column ghi_w_per_m2 if you have one"),
        (weather.file.location, "as the file gives it. Add a column ghi_w_per_m2 if you have one"),
        (city_of(timezone), f"the city of the time zone {timezone}. Give {site_keys}, or a column ghi_w_per_m2"),
    )
    for place, source in sources:
        if place:
            findings.warn(
                "sun",
                f"{keys.file}: has no irradiance, so the sun was estimated from each day's range of temperature, at "
                f"latitude {place.latitude_deg:.2f} and longitude {place.longitude_deg:.2f}, {source}.",
            )
            return place
    raise InputError(
        f"{keys.file}: has no irradiance, and neither it nor the time zone {timezone} says where the homes are, so "
        f"their sun cannot be estimated. Give {site_keys}, or a time.timezone like America/New_York."
    )


def zone_of_weather(keys: SiteWeatherKeys, start: date) -> str | None:
    """The time zone that the file states for its site."""
    return read_all_weather(keys.file, keys.window([Day(start, "UTC")], "weather", False), Findings())[0].site_zone
