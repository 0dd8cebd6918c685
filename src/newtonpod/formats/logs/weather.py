"""Read EnergyPlus weather files, whose columns are fixed and have no header."""

from itertools import dropwhile

from newtonpod.errors import InputError
from newtonpod.formats.logs.lines import Lines, cells_of, head
from newtonpod.formats.logs.log import Log
from newtonpod.formats.logs.table import table_of, without_remarks

# The year is not named, since a typical year's months come from different ones.
DATE = ["", "Month", "Day", "Hour", "Minute", ""]
# Each with the value from which on it is missing.
FIELDS = {
    "Dry Bulb Temperature (°C)": 99.9,
    "Dew Point Temperature (°C)": 99.9,
    "Relative Humidity (%)": 999,
    "Atmospheric Station Pressure (Pa)": 999_999,
    "Extraterrestrial Horizontal Radiation (Wh/m²)": 9999,
    "Extraterrestrial Direct Normal Radiation (Wh/m²)": 9999,
    "Horizontal Infrared Radiation Intensity (Wh/m²)": 9999,
    "Global Horizontal Radiation (Wh/m²)": 9999,
    "Direct Normal Radiation (Wh/m²)": 9999,
    "Diffuse Horizontal Radiation (Wh/m²)": 9999,
    "Global Horizontal Illuminance (lx)": 999_900,
    "Direct Normal Illuminance (lx)": 999_900,
    "Diffuse Horizontal Illuminance (lx)": 999_900,
    "Zenith Luminance (cd/m²)": 9999,
    "Wind Direction (°)": 999,
    "Wind Speed (m/s)": 999,
    "Total Sky Cover (tenths)": 99,
    "Opaque Sky Cover (tenths)": 99,
    "Visibility (km)": 9999,
    "Ceiling Height (m)": 99_999,
    "Present Weather Observation": float("inf"),
    "Present Weather Codes": float("inf"),
    "Precipitable Water (mm)": 999,
    "Aerosol Optical Depth": 0.999,
    "Snow Depth (cm)": 999,
    "Days Since Last Snowfall": 99,
    "Albedo": 999,
    "Liquid Precipitation Depth (mm)": 999,
    "Liquid Precipitation Quantity (h)": 99,
}


def is_epw(lines: Lines) -> bool:
    return lines.start_with("LOCATION") and _last_heading(lines) is not None


def _last_heading(lines: Lines) -> int | None:
    return next((n for n, line in head(lines) if line.lstrip('"').startswith("DATA PERIODS")), None)


def epw_log(lines: Lines) -> Log:
    path = lines.path
    last = _last_heading(lines) or 0
    settings = lines.above(last + 1)
    separator = settings[-1][1].lstrip('"').removeprefix("DATA PERIODS").lstrip('" ')[:1] or ","
    below = dropwhile(lambda line: line[0] <= last, lines)
    rows = ((n, cells) for n, line in below if (cells := cells_of(path, n, line, separator)))
    table = table_of(path, separator, without_remarks(rows, []))
    header = [*DATE, *FIELDS]
    if table.width > len(header):
        raise InputError(f"{path}: found {table.width} columns, but EPW has {len(header)}")
    return Log(table, header, settings, dict(enumerate(FIELDS.values(), len(DATE))))
