"""How timestamps and durations are spelled: where each field stands in a cell."""

import re
from functools import cache, lru_cache

from simcred.study.text.numbers import unquoted

# How each month's name starts, in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|f[eé]v",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +)?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{4}|\d\d)",
    rf"{_DAY}[-/ ]?{_MONTH}[-/, ]{{0,2}}{_YEAR}",
    rf"{_MONTH}[-/ ]{{1,2}}{_DAY}[-/, ]{{1,2}}{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
    r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
)
_FRACTION = r"(?:[.,](?P<fraction>\d{1,15}))?"
_SECONDS = r"(?P<seconds>\d\d?)(?:(?:[.,]|:(?=\d{3}(?!\d)))(?P<fraction>\d{1,15}))?"
_HALF = r"(?:\s?(?P<half>[ap])\.? ?m\.?)?"
_ZONE = (
    r"(?: ?(?P<zone>z|(?-i:[A-Z]{1,3}T|UTC|MES?Z|MSK)))?"
    r"(?: ?(?P<east>[-+])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?(?: [a-z]{3,4})?)?"
)
_TIME = rf"(?P<hours>\d\d?):(?P<minutes>\d\d?)(?::{_SECONDS})?{_HALF}{_ZONE}"
_TIME_AFTER_DATE = _TIME.replace("):(?P<minutes>", ")[:.-](?P<minutes>").replace(
    "(?::(?P<seconds>", "(?:[:.-](?P<seconds>"
)
_SIGN = r"(?P<sign>[-+\u2212])?"
_COUNTS = (
    r"(?:(?P<days>\d{1,6}) ?d ?)?T?(?:(?P<hours>\d{1,9}) ?h ?)?"
    rf"(?:(?P<minutes>\d{{1,9}}) ?m(?:in)? ?)?(?:(?P<seconds>\d{{1,12}}){_FRACTION} ?s(?:ec)?)?"
)
_FORMS = {
    "stamp": (
        *(
            rf"{_WEEKDAY}{date}(?:(?:[T_:-]|,?\s{{1,3}}(?:at )?){_TIME_AFTER_DATE})?"
            for date in _DATES
        ),
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[T_ -](?P<hours>\d\d):?(?P<minutes>\d\d)"
        rf"(?::?(?P<seconds>\d\d){_FRACTION})?{_ZONE}",
        rf"{_WEEKDAY}{_MONTH} {{1,2}}{_DAY} {_TIME} (?P<year>\d{{4}})",
    ),
    # Hours and minutes, or minutes and seconds.
    "pair": (rf"{_SIGN}(?P<minutes>\d{{1,6}}):(?P<seconds>\d\d){_FRACTION}",),
    "clock": (rf"{_SIGN}(?P<hours>\d{{1,6}}):(?P<minutes>\d\d?):{_SECONDS}",),
    "time_of_day": (_TIME,),
    "elapsed": (
        rf"{_SIGN}(?P<days>\d{{1,6}})(?: ?d(?:ays?)?,? (?P<onward>\+)?|[. -]|:(?=\d\d:\d\d:\d\d\b))"
        rf"(?P<hours>\d\d?):(?P<minutes>\d\d):(?P<seconds>\d\d){_FRACTION}",
        rf"{_SIGN}(?P<days>\d{{1,6}}) days?",
        # A bare "5 m" is a length, and a month in ISO 8601.
        rf"{_SIGN}(?!P?\d+ ?m$)(?:P(?=T?\d)|(?=\d)){_COUNTS}",
    ),
}
_LONGEST = 70


@cache
def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    return [(kind, re.compile(form, re.IGNORECASE)) for kind in _FORMS for form in _FORMS[kind]]


@lru_cache(maxsize=1024)
def clock_form(cell: str) -> tuple[str, re.Match[str]] | None:
    """Its kind and its fields, if the cell is spelled as a timestamp or a duration."""
    if len(cell) > _LONGEST or not re.search(r"[0-9]", cell):
        return None
    margin = (len(cell) - len(unquoted(cell)) + 1) // 2
    for kind, pattern in _patterns():
        if fields := pattern.fullmatch(cell, margin, len(cell) - bool(margin)):
            return kind, fields
    return None


def month_number(name: str) -> int:
    return next(n for n, start in enumerate(_MONTHS, 1) if re.match(start, name, re.IGNORECASE))


def is_dotted_date(cell: str) -> bool:
    fields = form[1].groupdict() if (form := clock_form(cell)) else {}
    return fields.get("mark") == "." and "first" in fields
