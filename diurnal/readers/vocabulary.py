"""What people call their columns, and the units that they write in headings."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

# Each role's usual headings, the surest first, as `key` spells them.
_USUAL = {
    "time": """time timestamp datetime dateandtime datetimeutc timestamputc timeutc utc localtime timelocal
        datetimelocal settlementdate intervaldatetime readingtime readtime sampletime eventtime validtime ts
        datumzeit zeitstempel zeitpunkt dataora datahora fechahora horodatage horodate epoch unixtime
        date readdate readingdate datum data fecha jour day month period year""",
    "clock": "time timeofday uhrzeit zeit heure hora ora tijd hour hourending he starttime start from",
    "zone": "tz timezone tzcd utcoffset",
    "series": """series seriesname seriesid tag tagname tagid sensor sensorid sensorname point pointname
        pointid signal dma zone region regionid feeder channel meter meterid site siteid siteno
        station stationid location name id""",
    "value": "value val reading measurement wert valeur valor valore flow flowrate load demand discharge",
    "quality": "quality qualityflag qualitycode dataquality opcquality status flag",
    "unit": "unit units uom engunits",
    "station": "station stationid stationname site location city name",
    "issued": "issued issuedat issuetime forecastissued referencetime",
    "meter": """meter meterid meternumber meterno meterserial serial serialnumber nmi mpan userkey account
        accountid accountnumber customer customerid custid id""",
    "register": "register registerreading meterreading meterread reading read index cumulative totaliser",
    "start": "start startdate starttime periodstart billstart intervalstart from fromdate datefrom",
    "end": "end enddate endtime periodend billend intervalend to todate dateto",
    "volume": "volume consumption usage use quantity",
    "temperature": "temperature temp airtemperature airtemp temperature2m meantemperature tavg tmean drybulb",
    "temperature_max": "temperaturemax maxtemperature maximumtemperature maxtemp tempmax tmax",
    "temperature_min": "temperaturemin mintemperature minimumtemperature mintemp tempmin tmin",
    "dew_point": "dewpoint dewpointtemperature dewpoint2m dewpnt",
    "humidity": "humidity relativehumidity airhumidity relativehumidity2m rh",
    "rain": "rain rainfall rainfalldepth precipitation precip prcp",
    "evaporation": "evaporation evapotranspiration evap et0 pet",
    "wind": "wind windspeed windspeed10m",
    "sunshine": "sunshine sunshinehours sunshineduration",
}
USUAL = {role: tuple(words.split()) for role, words in _USUAL.items()}
TEMPERATURES = ("temperature", "temperature_max", "temperature_min", "dew_point")
WEATHER = (*TEMPERATURES, "humidity", "rain", "evaporation", "wind", "sunshine")

POWER_UNIT = r"[kmg]?(?:wh?|va|varh?)"
_VOLUME = r"[hk]?m3|[km]?l|gal|ft3|af"
UNIT = re.compile(
    rf"(?:{_VOLUME})(?:/(?:s|sec|min|h|hr|d|day))?|{POWER_UNIT}|mgd|mld|gpm|cfs|lps"
    r"|(?:°|deg ?)?[cf]|%|mm|in|inch|inches|m/s|km/h|kph|mph|kn|kt|knots|h|min|s|m|bar|kpa|psi",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """A heading without its brackets, letter case and punctuation.

    >>> key("Date-Time (UTC)")
    'datetime'
    """
    plain = _BRACKETS.sub("", unicodedata.normalize("NFKC", heading))
    return re.sub(r"[\W_]", "", plain).casefold()


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name, and the unit in brackets at its end if it has one.

    >>> split_unit("DMA 1 (L/s)"), split_unit("Hill (north)")
    (('DMA 1', 'L/s'), ('Hill (north)', ''))
    """
    parts = re.fullmatch(r"(.+?) ?[(\[（]([^()\[\]]+)[)\]）]", heading)
    if parts and UNIT.fullmatch(unit := unicodedata.normalize("NFKC", parts[2]).strip()):
        return parts[1], unit
    return heading, ""


def snake(heading: str) -> str:
    """The name of a driver or an attribute: `Pipe Diameter (mm)` is `pipe_diameter`."""
    return re.sub(r"[\s-]+", "_", split_unit(heading)[0]).casefold()
