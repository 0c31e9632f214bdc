"""When the quotes were taken, and how long each option has to run."""

import datetime as dt
import math
import re
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from lsvcore.quotes import cells, units
from lsvcore.quotes.request import Request

_TITLE_DATE = re.compile(
    r"(?:^|\|)(?:(?:quote |valuation |trade )?date|as of)\b(.*)|^(.*)(?:@|\bat) *\d+:\d"
)
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::\d\d)? *([ap]m)? *(?:(?:gmt|utc)([-+]\d+)?(?::\d+)?|(\w+))"
)
_ZONES = {"et": "America/New_York", "ct": "America/Chicago", "mt": "America/Denver"}
_ZONES |= {"pt": "America/Los_Angeles", "cet": "Europe/Paris", "bt": "Europe/London"}
_NEW_YORK, _OPENING = "America/New_York", dt.time(9, 30)
_SECONDS_A_YEAR = 365 * 86_400


def _date(cell: Any, decimal: str, request: Request) -> dt.date | None:
    return cells.date(cell, request.dayfirst) or cells.serial_date(cells.number(cell, decimal))


def one_date(
    quotes: pd.DataFrame, raw: pd.DataFrame, titles: list[str], decimal: str, request: Request
) -> pd.DataFrame:
    """Keep one day's quotes, and set `request.date` if the file gives it."""
    if role := next((role for role in ("date", "stamp") if role in raw), None):
        dates = cells.each(raw[role][quotes.index], _date, decimal, request)
        found = sorted(dates.dropna().unique())
        if len(found) > 1 and (role == "date" or request.date in (None, *found)):
            if request.date not in found:
                raise ValueError(
                    f"the file has {len(found)} quote dates, {found[0]} to {found[-1]}; "
                    f"choose one with date='{found[-1]}'"
                )
            return request.drop(quotes, dates != request.date, "of another date")
        if request.date and len(found) == 1 and found[0] != request.date:
            request.notes.append(f"date= replaces the file's own, {found[0]}.")
        request.date = request.date or next(iter(found), None)
    for line in titles:
        if request.date is None and (stamp := _TITLE_DATE.search(line)):
            day = cells.date((stamp[1] or stamp[2] or "").replace("|", " "), request.dayfirst)
            request.date = day and _trading_day(day, line if "root" in raw else "", request)
    return quotes


def _in_new_york(day: dt.date, line: str) -> dt.datetime | None:
    if not (clock := _CLOCK.search(line)) or int(clock[1]) > 23 or int(clock[2]) > 59:
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[3] == "pm") if clock[3] else int(clock[1])
    name = _ZONES.get(re.sub("[sd]t$", "t", clock[5] or ""))
    if clock[5] and not name:
        return None
    offset = dt.timedelta(hours=max(min(int(clock[4] or 0), 14), -14))
    zone = ZoneInfo(name) if name else dt.timezone(offset)
    return dt.datetime.combine(day, dt.time(hour, int(clock[2])), zone).astimezone(
        ZoneInfo(_NEW_YORK)
    )


def _trading_day(stamp: dt.date, line: str, request: Request) -> dt.date:
    """A download made before the market opens holds the last session's quotes."""
    day = stamp
    if local := _in_new_york(stamp, line):
        day = local.date() - dt.timedelta(local.time() < _OPENING)
    day -= dt.timedelta(max(day.weekday() - 4, 0))
    if day != stamp:
        request.notes.append(
            f"The stamp {stamp} is outside trading hours, so the quotes are {day}'s; "
            "pass date= if that was a holiday."
        )
    return day


def maturities(
    raw: pd.DataFrame, labels: dict[str, str], decimal: str, request: Request
) -> pd.Series:
    """In years."""
    if role := next((role for role in ("date", "stamp") if role in raw), None):
        end, start = (
            cells.each(cells.each(raw[name], cells.number, decimal), cells.unix_seconds)
            for name in ("expiry", role)
        )
        if end.notna().all() and cells.serial_date(start.median()) == request.date is not None:
            return (end - start.median()) / _SECONDS_A_YEAR
    dates = cells.each(raw.expiry, _date, decimal, request)
    if dates.notna().mean() > 0.5:
        if request.date is None and "days" in raw and not raw.days.equals(raw.expiry):
            return cells.each(raw.days, cells.any_number) / 365
        if (today := request.date) is None:
            trades = (
                cells.each(raw.last_trade, cells.date, False).dropna()
                if "last_trade" in raw
                else []
            )
            hint = f"date='{max(trades)}' if its latest trade tells" if len(trades) else "date="
            raise ValueError(
                f"the file has expiry dates but not the date of its quotes; pass {hint}"
            )
        return cells.each(
            dates, lambda day: (day - today).days / 365 if pd.notna(day) else math.nan
        )
    tenors, counts = (
        cells.each(raw.expiry, cells.tenor),
        cells.each(raw.expiry, cells.number, decimal),
    )
    if counts.isna().all():
        return tenors
    unit = request.units.get("expiry") or units.expiry_unit(
        counts.dropna(), labels["expiry"], request
    )
    return tenors.fillna(counts / {"years": 1, "months": 12, "days": 365}[unit])


def one_expiry(
    quotes: pd.DataFrame, raw: pd.DataFrame, decimal: str, request: Request
) -> pd.DataFrame:
    """With `expiry=`, a file that has several keeps that one."""
    if request.expiry is None:
        return quotes
    if day := cells.date(request.expiry, request.dayfirst):
        wanted = cells.each(raw.expiry[quotes.index], _date, decimal, request) == day
        if request.date and not wanted.any():
            wanted = (quotes.maturity - (day - request.date).days / 365).abs() < 0.5 / 365
    else:
        years = cells.tenor(request.expiry)
        years = cells.any_number(request.expiry) if math.isnan(years) else years
        wanted = (quotes.maturity - years).abs() < 0.5 / 365
    if not wanted.any():
        found = [str(cell) for cell in raw.expiry[quotes.index].unique()[:10]]
        raise ValueError(f"expiry={request.expiry!r} matches none of {found}; pass one of those")
    return request.drop(quotes, ~wanted, "of another expiry")
