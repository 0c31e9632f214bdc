"""What the caller of `read_quotes` settled, and the record of what the reader decided."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

UNITS = {
    "strike": ("absolute", "moneyness", "percent", "hundredths", "thousandths"),
    "price": ("absolute", "underlying", "percent", "hundredths"),
    "expiry": ("years", "months", "days"),
    "vol": ("decimal", "percent"),
}


class QuoteWarning(UserWarning):
    """Quotes were dropped, or the reader had to assume something. The text says what."""


@dataclass
class Request:
    spot: float | None = None
    date: dt.date | None = None
    rate: float | None = None
    dividend: float | None = None
    columns: Mapping[str, object] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    dayfirst: bool | None = None
    decimal: str | None = None
    strikes_in: str | None = None
    symbol: str | None = None
    notes: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    expiry: object = None
    types: Mapping[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)  # Evidence against this reading, with advice.
    is_confirmed: bool = False  # Parity or the file's own vols agree with the prices' unit.

    def drop(self, quotes: pd.DataFrame, bad: pd.Series, reason: str) -> pd.DataFrame:
        """The quotes that are not `bad`. The others are counted under `reason`."""
        if not bad.any():
            return quotes
        self.dropped[reason] += int(bad.sum())
        if bad.all():
            raise ValueError(
                f"no usable quote is left; dropped: {self.tally()}. Check date=, and that the "
                "right columns were read: columns={'price': NAME} uses one price a quote"
            )
        return quotes[~bad]

    def tally(self) -> str:
        return ", ".join(f"{count:,} {reason}" for reason, count in self.dropped.items()) or "none"
