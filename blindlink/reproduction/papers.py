"""The papers by name, and their findings as files and as a table."""

import dataclasses
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from blindlink.plots import save_figure
from blindlink.reproduction import chen, necker, petropulu, wang, zhou
from blindlink.reproduction.claims import Claim, Findings, Verdict
from blindlink.reproduction.lab import Lab
from ofdm_link.files import replacing
from ofdm_phy.models import unknown

PAPERS: dict[str, Callable[[Lab], Findings]] = {
    "petropulu": petropulu.run,
    "zhou": zhou.run,
    "necker": necker.run,
    "chen": chen.run,
    "wang": wang.run,
}
_COLOURS = {Verdict.HOLDS: "green", Verdict.FAILS: "bold red", Verdict.UNDECIDED: "yellow"}


def select(paper: str | None) -> list[str]:
    if paper and paper.lower() not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    return [paper.lower()] if paper else list(PAPERS)


def _as_json(claim: Claim) -> dict[str, Any]:
    """JSON has no infinity, so an open end, or a figure that was not reached, is null."""
    conditions = [
        {key: value if isinstance(value, str) or math.isfinite(value) else None for key, value in fields.items()}
        for fields in map(dataclasses.asdict, claim.conditions)
    ]
    return {
        "key": claim.key,
        "statement": claim.statement,
        "measured": claim.measured,
        "holds": claim.verdict is Verdict.HOLDS,
        "verdict": claim.verdict,
        "conditions": conditions,
    }


def save(name: str, findings: Findings, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    save_figure(folder / f"{name}.png", findings.panels, findings.title)
    claims = [_as_json(claim) for claim in findings.claims]
    with replacing(folder / f"{name}.json") as file:
        file.write(json.dumps({"version": 1, "title": findings.title, "claims": claims}, indent=1).encode() + b"\n")


def claims_table(findings: Findings) -> Table:
    table = Table(
        "Claim", "Measured", "Verdict", title=findings.title, title_justify="left", box=box.HORIZONTALS, show_lines=True
    )
    for claim in findings.claims:
        word = claim.verdict.upper() if claim.verdict is Verdict.FAILS else claim.verdict.value
        verdict = Text(word, _COLOURS[claim.verdict])
        table.add_row(Text(claim.statement), Text(claim.measured), verdict)
    return table
