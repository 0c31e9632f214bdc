"""The paper's numerical claims, each judged from a notebook's CSV by a stated rule."""

from pathlib import Path

import pandas as pd


def scorecard(out: Path) -> pd.DataFrame:
    return pd.DataFrame(columns=["section", "claim", "paper", "ours", "rule", "verdict", "notebook"])
