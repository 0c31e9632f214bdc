"""A matrix of vols: strikes along one edge, expiries along the other, and any curves beside it."""

from typing import Any

import numpy as np
import pandas as pd

from lsvcore.quotes import cells, names
from lsvcore.quotes.request import Request
from lsvcore.quotes.sources import NO_VALUE, Rows

_CURVES = ("forward", "discount", "rate", "dividend", "spot")


def _named(labels: list[Any], roles: tuple[str, ...]) -> dict[str, int]:
    plain = ["" if is_axis(cell) else names.plain(cell) for cell in labels]
    return {role: found[0] for role in roles if (found := names.places(role, plain))}


def _beside(header: list[Any]) -> dict[str, int]:
    """The columns that hold no vols and do not label the rows, by role."""
    found = _named(header, (*_CURVES, "date", "expiry", "strike"))
    labels = [found.pop(role) for role in ("expiry", "strike") if role in found]
    if not labels:  # Then a column of dates is what labels the rows.
        found.pop("date", None)
    return {role: place for role, place in found.items() if place > 0 or labels}


def _without(row: list[Any], places: Any) -> list[Any]:
    return [cell for place, cell in enumerate(row) if place not in places]


def heads_a_matrix(row: list[Any], below: Rows) -> bool:
    beside = set(_beside(row).values())
    rest = [_without(each, beside) for each in below if not _named(each[:1], _CURVES)]
    return (
        _corner(_without(row, beside), [each for each in rest if any(c != "" for c in each)])
        is not None
    )


def is_axis(cell: Any) -> bool:
    return cells.is_dated(cell) or names.plain(cell) == "atm" or cells.any_number(cell) >= 0


def _corner(row: list[Any], below: Rows) -> int | None:
    """Where the column of row labels is, if this row heads a matrix."""
    starts = [next(i for i, cell in enumerate(each) if cell != "") for each in below[:3]]
    if not starts:
        return None
    corner = starts[0]
    axis = [cell for cell in row[corner + 1 :] if cell != ""]
    if len(axis) < 2 or np.mean([*map(is_axis, axis)]) < 0.8 or not is_axis(below[0][corner]):
        return None
    if names.unsupported_kind([*row, *(each[corner] for each in below if len(each) > corner)]):
        return None
    if not any(map(cells.is_dated, axis)):  # A row of data is rarely in order; an axis is.
        steps = np.diff([value for value in map(cells.any_number, axis) if value >= 0])
        if not ((steps > 0).all() or (steps < 0).all()):
            return None
    values = [cell for cell in below[0][corner + 1 :] if not cells.is_missing(cell)]
    values = [cell for cell in values if cell != NO_VALUE]
    return corner if values and all(cells.any_number(cell) >= 0 for cell in values) else None


def unfold(
    table: pd.DataFrame, header: list[Any], request: Request
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each cell that is not empty, and the file's name for each role."""
    beside = _beside(header)
    kept = _without(list(range(len(header))), set(beside.values()))
    first = next(place for place in kept if (table[place] != "").any())
    under = {role: table.index[row] for role, row in _named(table[first].tolist(), _CURVES).items()}
    whole, table = table, table.drop(index=list(under.values()))
    inner = _corner([header[place] for place in kept], table[kept][:3].to_numpy().tolist()) or 0
    corner, places = kept[inner], kept[inner + 1 :]
    across, down, label = [header[p] for p in places], table[corner].tolist(), header[corner]
    _check_labels(label, across, down, table[places[0]].tolist())

    strikes_in = request.strikes_in
    if not strikes_in and beside.keys() & {"forward", "discount", "rate"}:
        strikes_in = "columns"
    strikes_in = strikes_in or _orientation(down, across, str(label), request)
    times = (
        "date"
        if _is_history(across if strikes_in == "rows" else down, label, request)
        else "expiry"
    )
    by_row, by_column = ("strike", times) if strikes_in == "rows" else (times, "strike")
    if "date" in beside and table[beside["date"]].nunique() == len(table) > 1:
        del beside["date"]  # One for each expiry, so it is the expiry's own date.
    by_rows = {"line": table.index, by_row: down} | {r: table[p] for r, p in beside.items()}
    by_columns = {by_column: across} | {r: whole.loc[i, places].tolist() for r, i in under.items()}
    quotes = pd.DataFrame(
        {role: np.repeat(np.array(values, object), len(places)) for role, values in by_rows.items()}
        | {role: np.array(values * len(down), object) for role, values in by_columns.items()}
        | {"vol": table[places].to_numpy().ravel()},
        dtype=object,
    )
    gaps = quotes.vol.map(cells.is_missing).astype(bool)
    quotes["strike"] = quotes.strike.map(
        lambda cell: "100%" if names.plain(cell) == "atm" else cell
    )
    labels = {role: str(header[place]) for role, place in beside.items()}
    labels |= {role: str(whole[first][line]) for role, line in under.items()}
    labels |= {"strike": str(label), "expiry": str(label), "vol": ""}
    return quotes[~gaps].reset_index(drop=True), labels


def _check_labels(corner: Any, across: list[Any], down: list[Any], first_vols: list[Any]) -> None:
    """The corner continues the header, and the first column looks like the second: all are vols."""
    if not (is_axis(corner) and is_axis(across[0])):
        return
    with np.errstate(all="ignore"):
        ratios = np.divide([*map(cells.any_number, down)], [*map(cells.any_number, first_vols)])
    if ((ratios > 0.5) & (ratios < 2)).mean() > 0.8:
        raise ValueError(
            f"the matrix has no expiries or strikes down its side: under {corner!r} stands "
            f"{down[0]!r}, like the vols beside it; add a first column that labels the rows"
        )


def _is_history(axis: list[Any], label: Any, request: Request) -> bool:
    """Expiries thin out with time. The dates of a history are evenly spaced."""
    if request.expiry is not None and _named([label], ("date",)):
        return True
    if _named([label], ("expiry",)):
        return False
    order = cells.day_comes_first(axis) if request.dayfirst is None else request.dayfirst
    days = sorted({day.toordinal() for cell in axis if (day := cells.date(cell, bool(order)))})
    gaps = np.diff(days)
    if len(gaps) < 4 or gaps.max() > np.median(gaps) + 7:
        return False
    if np.median(gaps) > 4 and not _named([label], ("date",)):
        return False
    if request.expiry is None:
        raise ValueError(
            f"the matrix has {len(days)} evenly spaced dates, so it looks like a history of one "
            "smile; pass date= and expiry= (such as '3M') for one day's smile. If the dates are "
            "expiries, head them 'expiry'"
        )
    return True


def _orientation(down: list[Any], across: list[Any], label: str, request: Request) -> str:
    """Strikes are not dates, lie on both sides of the spot, and span less than expiries do."""
    spans = {}
    for where, axis in (("rows", down), ("columns", across)):
        values = np.array([value for value in map(cells.any_number, axis) if value > 0])
        if len(values) and not any(map(cells.is_dated, axis)):
            spans[where] = values.min(), values.max()
    centres = [1, 100, request.spot] if request.spot else [1, 100]
    plausible = {
        where: high / low
        for where, (low, high) in spans.items()
        if len(spans) == 1
        or any(low <= centre <= high for centre in centres)
        or (request.spot is None and low > 30)
    }
    ranked = sorted(plausible, key=plausible.__getitem__)
    if len(ranked) == 1 or (ranked and plausible[ranked[1]] > 4 * plausible[ranked[0]]):
        return ranked[0]
    words = names.plain(label)
    if words.startswith(("strike", "moneyness", "k")):
        return "rows"
    if words.startswith(("expir", "matur", "tenor", "t", "years", "days")):
        return "columns"
    raise ValueError(
        "cannot tell which way the matrix runs; pass strikes_in='rows' if each row is a strike, "
        "or strikes_in='columns'"
    )
