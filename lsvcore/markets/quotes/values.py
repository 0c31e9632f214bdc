"""Read a layout's cells: which underlying and date, then every value as a number in our units."""

import datetime as dt
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lsvcore.markets.quotes import cells, names
from lsvcore.markets.quotes.layouts import Layout
from lsvcore.markets.quotes.request import Request
from lsvcore.markets.quotes.sources import Rows

VOLS = ("bid_vol", "ask_vol", "vol")
_QUOTED = ("bid", "ask", "price", *VOLS)
_CONTEXT = ("forward", "discount", "rate", "dividend", "spot", "spot_bid", "spot_ask")
_TITLE_SPOT = re.compile(r"\b(?:last|spot|underlying)(?: price)?\s*(?:[:=]\s*\|?|\|)\s*([^|]+)")
_TITLE_DATE = re.compile(
    r"(?:^|\|)(?:(?:quote |valuation |trade )?date|as of)\b(.*)|^(.*)@ *\d+:\d"
)


def read_values(layout: Layout, request: Request) -> pd.DataFrame:
    """Columns maturity, strike, the quotes, and any of is_call, root, forward, discount, rate..."""
    raw, labels = layout.table, layout.labels
    numeric = [role for role in ("strike", *_QUOTED, *_CONTEXT) if role in raw]
    spelled = {role: raw[role] for role in (*numeric, "expiry")}
    marks = (
        dict.fromkeys(spelled, request.decimal) if request.decimal else cells.decimal_marks(spelled)
    )
    decimal = marks["expiry"]
    if request.dayfirst is None:
        dated = [cell for role in ("expiry", "date") if role in raw for cell in raw[role].unique()]
        request.dayfirst = cells.day_comes_first(
            [*dated, *(c for row in layout.titles for c in row)]
        )

    quotes = pd.DataFrame({role: _each(raw[role], cells.number, marks[role]) for role in numeric})
    if "spot" in raw and quotes.spot.notna().any() and raw.spot.equals(raw.get("underlying")):
        raw = raw.drop(columns="underlying")
    if "type" in raw and (is_call := _each(raw.type, names.is_call)).notna().any():
        quotes["is_call"] = is_call
    if "root" in raw:
        quotes["root"] = raw.root.astype(str).str.upper()
    quotes = _readable(quotes, raw, decimal, request)
    quotes = _one_underlying(quotes, raw, request)
    quotes = _one_date(quotes, raw, layout.titles, decimal, request)
    request.spot = request.spot or _spot(quotes, layout.titles, "root" in raw, decimal)

    quotes = quotes.assign(maturity=_maturities(raw.loc[quotes.index], labels, decimal, request))
    quotes = request.drop(quotes, quotes.maturity.isna(), "unreadable")
    quotes = request.drop(quotes, quotes.maturity <= 0, "expired")
    _settle_strike_unit(quotes, raw.strike, labels.get("strike", "strike"), request)
    quotes = _vols_or_prices(quotes, labels, request)
    _rescale_percentages(quotes, raw, labels, request)
    return quotes


def _each(column: pd.Series, read: Callable[..., Any], *arguments: Any) -> pd.Series:
    """Read each distinct cell once."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return (
        pd.Series([read(cell, *arguments) for cell in distinct]).take(codes).set_axis(column.index)
    )


def _has_percent_signs(column: pd.Series) -> bool:
    return any(isinstance(cell, str) and "%" in cell for cell in column.unique())


def _readable(
    quotes: pd.DataFrame, raw: pd.DataFrame, decimal: str, request: Request
) -> pd.DataFrame:
    def is_expiry(cell: Any) -> bool:
        known = (cells.number(cell, decimal), cells.tenor(cell))
        return not np.isnan(known).all() or bool(cells.date(cell, request.dayfirst))

    faults = {"strike": quotes.strike.isna(), "expiry": ~_each(raw.expiry, is_expiry)}
    if "is_call" in quotes:
        faults["type"] = quotes.is_call.isna()
    for role in quotes.columns.intersection(_QUOTED):
        faults[role] = quotes[role].isna() & ~_each(raw[role], cells.is_missing)
    table = pd.DataFrame(faults)
    if (bad := table.any(axis=1)).any():
        row = bad.idxmax()
        role = table.loc[row].idxmax()
        example = f"line {raw.line[row]} has {str(raw[role][row])[:40]!r} for its {role}"
        if bad.mean() > 0.5:
            raise ValueError(f"{example}, and most rows are unreadable; see columns= and decimal=")
        request.notes.append(f"Some rows are unreadable: {example}.")
    return request.drop(quotes, bad, "unreadable")


def _one_underlying(quotes: pd.DataFrame, raw: pd.DataFrame, request: Request) -> pd.DataFrame:
    if "underlying" in raw:
        symbols = raw.underlying[quotes.index].astype(str).str.upper()
    elif "root" in quotes:  # SPXW and SPXPM are SPX, and AAPL1 is AAPL.
        roots = sorted(quotes.root.unique(), key=len)
        symbols = quotes.root.map({r: next(s for s in roots if r.startswith(s)) for r in roots})
    else:
        return quotes
    found = sorted(symbols.unique())
    chosen = found[0] if len(found) == 1 and not request.symbol else (request.symbol or "").upper()
    if chosen not in found:
        raise ValueError(f"the file has the underlyings {found[:10]}; choose one with symbol=")
    return request.drop(quotes, symbols != chosen, "of another underlying")


def _date(cell: Any, decimal: str, request: Request) -> dt.date | None:
    return cells.date(cell, request.dayfirst) or cells.serial_date(cells.number(cell, decimal))


def _title_lines(titles: Rows) -> list[str]:
    return ["|".join(str(cell) for cell in row if cell != "").lower() for row in titles]


def _one_date(
    quotes: pd.DataFrame, raw: pd.DataFrame, titles: Rows, decimal: str, request: Request
) -> pd.DataFrame:
    if "date" in raw:
        dates = _each(raw.date[quotes.index], _date, decimal, request)
        found = sorted(dates.dropna().unique())
        if len(found) > 1:
            if request.date not in found:
                raise ValueError(
                    f"the file has {len(found)} quote dates, {found[0]} to {found[-1]}; "
                    "choose one with date="
                )
            return request.drop(quotes, dates != request.date, "of another date")
        request.date = request.date or next(iter(found), None)
    for line in _title_lines(titles):
        if request.date is None and (stamp := _TITLE_DATE.search(line)):
            day = cells.date((stamp[1] or stamp[2] or "").replace("|", " "), request.dayfirst)
            if day and day.weekday() > 4:
                friday = day - dt.timedelta(day.weekday() - 4)
                request.notes.append(f"The stamp {day} is a weekend, so the quotes are {friday}'s.")
                day = friday
            request.date = day
    return quotes


def _spot(quotes: pd.DataFrame, titles: Rows, has_symbols: bool, decimal: str) -> float | None:
    found = [quotes.spot] if "spot" in quotes else []
    if {"spot_bid", "spot_ask"} <= set(quotes):
        found.append((quotes.spot_bid + quotes.spot_ask).where(quotes.spot_bid > 0) / 2)
    values = [column[column > 0].median() for column in found]
    stated = [match[1] for match in map(_TITLE_SPOT.search, _title_lines(titles)) if match]
    if has_symbols:  # CBOE's older title: the name in brackets, then the last price.
        stated += [row[1] for row in titles if len(row) > 2 and str(row[0]).endswith(")")]
    values += [cells.any_number(cell, decimal) for cell in stated]
    return next((float(value) for value in values if value > 0), None)


def _maturities(
    raw: pd.DataFrame, labels: dict[str, str], decimal: str, request: Request
) -> pd.Series:
    dates = _each(raw.expiry, _date, decimal, request)
    if dates.notna().mean() > 0.5:
        if request.date is None and "days" in raw and not raw.days.equals(raw.expiry):
            return _each(raw.days, cells.any_number) / 365
        if (today := request.date) is None:
            trades = (
                _each(raw.last_trade, cells.date, False).dropna() if "last_trade" in raw else []
            )
            hint = f"date='{max(trades)}' if its latest trade tells" if len(trades) else "date="
            raise ValueError(
                f"the file has expiry dates but not the date of its quotes; pass {hint}"
            )
        return _each(dates, lambda day: (day - today).days / 365 if pd.notna(day) else math.nan)
    tenors, counts = _each(raw.expiry, cells.tenor), _each(raw.expiry, cells.number, decimal)
    if counts.isna().all():
        return tenors
    unit = request.units.get("expiry") or _expiry_unit(counts.dropna(), labels["expiry"], request)
    return tenors.fillna(counts / {"years": 1, "months": 12, "days": 365}[unit])


def _expiry_unit(counts: pd.Series, label: str, request: Request) -> str:
    name, longest = names.plain(label), counts.max()
    for unit, pattern in {
        "days": "day|dte",
        "months": "month",
        "years": "year|yr|texp|^tau$",
    }.items():
        if re.search(pattern, name):
            return unit
    whole = (counts == counts.round()).all()
    if not whole and longest <= 50:
        return "years"
    # Past 120 it is no count of months; a mathematician's T of 1 or 2 is in years.
    is_days = longest > 120 or (longest > 50 and (counts % 3 != 0).any() and counts.min() > 2)
    if is_days or (longest <= 10 and name in ("maturity", "t", "ttm")):
        unit = "days" if is_days else "years"
        request.notes.append(f"Expiries up to {longest:g} are read as {unit}.")
        return unit
    raise ValueError(
        f"expiries from {counts.min():g} to {longest:g} could be years, months or days; "
        "pass units={'expiry': 'years'}, 'months' or 'days'"
    )


def _settle_strike_unit(quotes: pd.DataFrame, raw: pd.Series, label: str, request: Request) -> None:
    """Make `strike` absolute, or rename it `over_forward` where it waits for the forward."""
    name, middle = names.plain(label), quotes.strike.median()
    level = request.spot or (quotes.forward.median() if "forward" in quotes else None)
    unit = request.units.get("strike")
    if name.startswith("log"):
        quotes["strike"], unit = np.exp(quotes.strike), "moneyness"
    elif unit:
        pass
    elif _has_percent_signs(raw):
        unit = "moneyness"
    elif re.search("moneyness|^k[sf]$|relative|pct|percent", name) or "%" in label:
        unit = "percent" if middle > 10 else "moneyness"
    elif level is None or 1 / 4 < middle / level < 4:
        unit, is_named = "absolute", name.startswith(("strike", "k", "exercise"))
        if not is_named and level and level not in (1, 100) and middle in (1, 100):
            raise ValueError(
                f"strikes around {middle:g} could be absolute, or relative to the spot of "
                f"{level:g}; pass units={{'strike': 'absolute'}}, 'moneyness' or 'percent'"
            )
    elif 0.5 < middle < 2 or 50 < middle < 200:
        unit = "moneyness" if middle < 2 else "percent"
        request.notes.append(f"Strikes around {middle:g} are read as {unit} of the spot.")
    else:
        raise ValueError(
            f"strikes around {middle:g} are far from the spot of {level:g}; check spot=, "
            "or pass units={'strike': 'absolute'}"
        )
    if unit == "absolute":
        return
    quotes["strike"] /= 100 if unit == "percent" and not _has_percent_signs(raw) else 1
    if re.search("^log|forward|fwd|^kf$", name) or (request.spot is None and "forward" in quotes):
        request.notes.append("Moneyness is read as strike over forward.")
        quotes["over_forward"] = quotes.pop("strike")
    elif request.spot is None:
        raise ValueError("the strikes are relative to the spot, which the file lacks; pass spot=")
    else:
        quotes["strike"] *= request.spot


def _vols_or_prices(quotes: pd.DataFrame, labels: dict[str, str], request: Request) -> pd.DataFrame:
    """Some files head their vols "Bid" and "Ask". Prices slope with the strike; vols hardly do."""
    value = next((role for role in ("ask", "price") if role in quotes), None)
    if value is None:
        return quotes
    if value == "ask" and "ask" not in request.columns and "strike" in quotes:
        slopes, dips = [], []
        keys = quotes.columns.intersection(["maturity", "is_call"]).tolist()
        for _, part in quotes[quotes.ask > 0].groupby(keys):
            strikes, asks = part.strike.to_numpy(), part.ask.to_numpy()
            if np.ptp(strikes) > 0:
                slopes.append(np.ptp(asks) / np.ptp(strikes))
                dips.append(asks.min() / np.median(asks))
        steepest = 0.005 if "is_call" in quotes else 0.1
        if slopes and np.median(slopes) < steepest and np.median(dips) > 0.25:
            request.notes.append("Bid and ask do not behave as prices, so they are read as vols.")
            labels["ask_vol"] = labels["ask"]
            return quotes.rename(columns={"bid": "bid_vol", "ask": "ask_vol"})
    if "is_call" not in quotes:
        name = labels.get(value, value)
        raise ValueError(
            f"nothing says whether {name!r} holds calls, puts or vols; add a type column, or pass "
            f"columns={{'call_{value}': {name!r}, ...}} (or 'put_{value}', "
            "or 'bid_vol' and 'ask_vol')"
        )
    return quotes


def _rescale_percentages(
    quotes: pd.DataFrame, raw: pd.DataFrame, labels: dict[str, str], request: Request
) -> None:
    for role in quotes.columns.intersection(["rate", "dividend"]):
        said = re.search("%|pct|percent", labels[role].lower())
        if not _has_percent_signs(raw[role]) and (said or quotes[role].abs().max() > 0.3):
            request.notes.append(f"The {role} column is read as percent.")
            quotes[role] /= 100
    vols = quotes.columns.intersection(VOLS).tolist()
    if not vols or any(_has_percent_signs(raw[role]) for role in raw.columns.intersection(_QUOTED)):
        return
    middle, unit = quotes[vols[-1]][quotes[vols[-1]] > 0].median(), request.units.get("vol")
    said = re.search("%|pct|percent", labels.get(vols[-1], "").lower())
    if unit is None and 2 < middle < 4 and not said:
        raise ValueError(
            f"vols around {middle:.3g} could be decimals or percent; "
            "pass units={'vol': 'decimal'} or units={'vol': 'percent'}"
        )
    if unit == "percent" or (unit is None and middle > 2):
        quotes[vols] /= 100
