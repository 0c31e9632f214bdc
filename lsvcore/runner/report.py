"""index.html: a picture, the main findings, a gallery in reading order, and the scorecard."""

import sys
from html import escape
from pathlib import Path
from typing import Any

import nbformat

from lsvcore.common.files import write_text
from lsvcore.runner import manifest, pages
from lsvcore.runner.catalogue import reading_position
from lsvcore.runner.markup import MathsError, markdown
from lsvcore.study import claims
from lsvcore.study.artifacts import write_csv
from lsvcore.study.claims.thresholds import PRINCIPLE
from lsvcore.study.claims.verdicts import IN_FULL


def write_report(out: Path) -> str | None:
    """Write the index, and every page again, since its links depend on which others exist."""
    for name, entry in manifest.read(out).items():
        if (result := manifest.result_of(entry)) and (out / f"{name}.ipynb").exists():
            try:
                executed = nbformat.read(out / f"{name}.ipynb", as_version=4)
                page = pages.render(name, result["title"], executed, out)
            except Exception as error:  # noqa: BLE001  (a damaged notebook can raise anything)
                print(
                    f"{out / name}.ipynb is damaged ({type(error).__name__}), so its page stays "
                    f"as it was; run {name} again to replace it",
                    file=sys.stderr,
                )
            else:
                write_text(out / f"{name}.html", page)
    return write_index(out)


def write_index(out: Path) -> str | None:
    """Write the index, the scorecard and the findings. Return why the last two failed, if so."""
    rows, findings, scorecard_error = [], [], None
    try:
        scorecard, findings = claims.scorecard(out), list(claims.findings(out))
        summary = claims.summary(out, _runs(out))
    except Exception as error:  # noqa: BLE001  (reported; it must not cost the run its results)
        scorecard_error = manifest.without_local_paths(f"The scorecard failed: {error!r}", [out])
        for name in ("scorecard.csv", "findings.md", "findings.html"):
            (out / name).unlink(missing_ok=True)
    else:
        write_csv(out / "scorecard.csv", scorecard)
        rows = scorecard.to_dict("records")
        write_text(out / "findings.md", summary)
        body = pages.self_contained(markdown(summary), out)
        page = pages.TEMPLATES.get_template("findings.html").render(title="Findings", body=body)
        write_text(out / "findings.html", page)
    results: list[dict[str, Any]] = [
        {
            "name": name,
            "title": _prose(entry["title"], out),
            "summary": _prose(entry["summary"], out),
            "error": entry.get("error"),
            "made": manifest.result_of(entry),
        }
        for name, entry in manifest.read(out).items()
    ]
    index = pages.TEMPLATES.get_template("index.html").render(
        title="Calibrating local stochastic volatility with particles",
        claims=rows,
        in_full=IN_FULL,
        principle=PRINCIPLE,
        findings=findings,
        groups=_groups(rows, {result["name"]: result["title"] for result in results}),
        scorecard_error=scorecard_error,
        results=results,
        files={path.name for path in out.iterdir()},
    )
    write_text(out / "index.html", index)
    return scorecard_error


def _runs(out: Path) -> dict[str, str]:
    """Each result's sizes, and the commit that made it."""
    runs = {}
    for name, entry in manifest.read(out).items():
        if result := manifest.result_of(entry):
            commit = f", at commit {result['commit'][:7]}" if result.get("commit") else ""
            edited = " with uncommitted changes" if commit and result.get("dirty") else ""
            runs[name] = f"{result['sizes']}{commit}{edited}"
    return runs


def _groups(rows: list[dict[str, str]], titles: dict[str, Any]) -> list[dict[str, Any]]:
    """The claims of each result, in reading order."""
    return [
        {
            "name": name,
            "title": titles.get(name, escape(name)),
            "claims": [row for row in rows if row["notebook"] == name],
        }
        for name in sorted({row["notebook"] for row in rows}, key=reading_position)
    ]


def _prose(text: str, out: Path) -> str:
    try:
        return pages.self_contained(markdown(text, inline=True), out)
    except MathsError:  # already reported, as the notebook's failure
        return escape(text)
