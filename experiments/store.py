"""A run's folder and its versioned format. docs/benchmark.md describes the files."""

import csv
import io
import json
import lzma
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.errors import UsageError
from leaf._files import write_atomically

FORMAT, VERSION = "leaf-run", 2
MANIFEST, RUNS, PACKED_RUNS = "run.json", "runs.csv", "runs.csv.xz"
MODELS = "models"
#: Ends a solver's name among the builds and the tolerances, for the paper's protocols.
AS_STATED = ", as stated"
#: The folder to which runs that were set aside move.
PREVIOUS = "previous"
#: The folders of the published results, each of which has a report of its own.
PARTS = ("paper", "library")
KEY = ("case", "instance", "solver", "stop", "target_gap_pct")
COLUMNS = {
    "problem": str,
    "case": str,
    "instance": int,
    "solver": str,
    "stop": str,
    "target_gap_pct": float,
    "status": str,
    "time_ms": float,
    "iterations": float,
    "gap_pct": float,
    "violation": float,
    "tolerance": float,
    "callback_pct": float,
    "note": str,
}
STATUSES = ("ok", "gap", "violation", "error", "timeout", "unavailable", "no_reference")
_NOT_FLAT = "sizes", "gaps", "stops", "solvers", "baseline"
_DIGITS = {"time_ms": 4, "gap_pct": 3, "violation": 1, "callback_pct": 2}


@dataclass(frozen=True, eq=False)
class StoredRun:
    folder: Path
    manifest: dict[str, Any]
    rows: pd.DataFrame

    @property
    def settings(self) -> dict[str, Any]:
        return self.manifest["settings"]

    @property
    def problem(self) -> str:
        return self.settings["name"]

    @property
    def is_in_our_scaling(self) -> bool:
        """Under stop=paper, the loops of a run of version 1 ran on our tuned forms."""
        return self.manifest["version"] == 1

    @property
    def flat_settings(self) -> dict[str, Any]:
        """Each setting under its name on the command line. The rows hold those that are lists."""
        own = {k: v for k, v in self.settings.items() if k not in _NOT_FLAT}
        return _flatten(own | {"solver": self.settings["solvers"]})

    def model_report(self, case: str, is_plain: bool = False) -> dict[str, Any]:
        """Return what is stored of the case's model, or of its PaperProblem's."""
        return self.manifest.get("paper_models" if is_plain else "models", {}).get(case, {})

    @property
    def name(self) -> str:
        """The problem, marked if the run is on the paper's own data."""
        return self.problem + "-paper-data" * bool(self.settings.get("dataset"))


def _flatten(value: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        return {prefix: str(value) if isinstance(value, list) else value}
    parts = (_flatten(item, f"{prefix}.{key}".lstrip(".")) for key, item in value.items())
    return {key: item for part in parts for key, item in part.items()}


def as_text(value: Any) -> Any:
    """Keep a string from being read as a formula by a spreadsheet."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([as_text(v) for v in row] for row in rows)
    return text.getvalue()


def _cell(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return " ".join(value.split())[:300]
    if isinstance(value, float) and name in _DIGITS:
        text = f"{value:.{_DIGITS[name]}g}"
        # A violation that rounds to the limit keeps its digits, so that the status can be checked.
        return repr(value) if name == "violation" and text == "1e-06" else text
    return "" if value is None else value


def append_rows(folder: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Add rows in one write. A kill leaves at worst half a line, which `drop_torn_line` removes."""
    lines = [[_cell(name, row.get(name)) for name in COLUMNS] for row in rows]
    with (folder / RUNS).open("ab", buffering=0) as file:
        file.write(csv_text(lines).encode())


def drop_torn_line(folder: Path) -> None:
    path = folder / RUNS
    content = path.read_bytes() if path.exists() else b""
    whole = content[: content.rfind(b"\n") + 1] or csv_text([list(COLUMNS)]).encode()
    if whole != content:
        write_atomically(path, whole)


def drop_rows(folder: Path, statuses: Sequence[str]) -> None:
    lines = csv.reader(io.StringIO((folder / RUNS).read_text("utf-8")))
    place = list(COLUMNS).index("status")
    write_atomically(folder / RUNS, csv_text(row for row in lines if row[place] not in statuses))


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    document = _finite({"format": FORMAT, "version": VERSION, **manifest})
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    write_atomically(folder / MANIFEST, "{\n" + ",\n".join(lines) + "\n}\n")


def _finite(value: Any) -> Any:
    """JSON has no infinity, so such a number is stored as null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def model_files(manifest: dict[str, Any]) -> list[str]:
    """Return the run's own models, as paths within its folder."""
    reports = *manifest["models"].values(), *manifest.get("paper_models", {}).values()
    return [f"{MODELS}/{Path(report['file']).name}" for report in reports if "file" in report]


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise UsageError(f"{path} is corrupt or truncated: {error}") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise UsageError(f"{path} is not from a LEAF run: it lacks the format tag {FORMAT!r}")
    if manifest.get("version") not in range(1, VERSION + 1):
        raise UsageError(
            f"{path} has format version {manifest.get('version')!r}, and this release reads "
            f"up to {VERSION}; if it is from a newer release, upgrade leaf-admm"
        )
    needed = {"key", "settings", "provenance", "cases", "models", "plateaus", "exhibits", "rows"}
    if missing := needed - manifest.keys():
        raise UsageError(f"{path} is corrupt: it lacks {', '.join(sorted(missing))}")
    if not re.fullmatch(r"[^/\\]+", str(manifest["settings"].get("name", ""))):
        raise UsageError(f"{path} has a name that is empty or holds a slash, so it names no file")
    return manifest


def load_run(folder: Path) -> StoredRun:
    """Read a finished or unfinished run, or raise ValueError with what is wrong in it."""
    manifest = read_manifest(folder)
    path = folder / (RUNS if (folder / RUNS).exists() else PACKED_RUNS)
    if not path.exists():
        raise UsageError(f"{folder / RUNS} is missing")
    try:
        content = path.read_bytes() if path.name == RUNS else lzma.decompress(path.read_bytes())
        if manifest["rows"] is None:  # still running, or killed
            content = content[: content.rfind(b"\n") + 1]
        rows = pd.read_csv(
            io.BytesIO(content),
            dtype=COLUMNS,
            keep_default_na=False,
            index_col=False,
            na_values={name: [""] for name, kind in COLUMNS.items() if kind is float},
        )
    except (ValueError, lzma.LZMAError) as error:
        raise UsageError(f"{path} is corrupt or truncated: {error}") from None
    if missing := COLUMNS.keys() - set(rows.columns):
        raise UsageError(f"{path} is corrupt: it lacks the columns {', '.join(sorted(missing))}")
    if manifest["rows"] is not None and (manifest["rows"] != len(rows) or content[-1:] != b"\n"):
        raise UsageError(
            f"{path} is truncated or edited: the run wrote {manifest['rows']} whole rows, and it "
            f"has {len(rows)}"
        )
    wrong = ~rows.status.isin(STATUSES) | rows.duplicated(list(KEY))
    wrong |= ~rows.solver.isin(manifest["settings"]["solvers"]) | ~rows.case.isin(manifest["cases"])
    wrong |= (rows.status == "ok") & ~(rows.time_ms > 0)
    if wrong.any():
        raise UsageError(
            f"{path} is corrupt at line {wrong.argmax() + 2}: a repeated or invalid row"
        )
    return StoredRun(folder, manifest, rows)


def find_runs(folder: Path) -> list[Path]:
    """Return the folders of all runs under `folder`, but for those that were set aside."""
    found = (path.parent for path in folder.rglob(MANIFEST))
    return sorted(path for path in found if PREVIOUS not in path.relative_to(folder).parts)


def require_runs(folder: Path) -> list[Path]:
    if not (found := find_runs(folder)):
        raise UsageError(f"there is no run (no run.json) in or under {folder}")
    return found


def load_runs(folder: Path) -> list[StoredRun]:
    return list(map(load_run, require_runs(folder)))


def differing(runs: Sequence[StoredRun]) -> list[str]:
    """Return the flat settings that differ between runs. A solver's count only where it ran."""

    def values(key: str) -> set[Any]:
        solver = key.startswith("solver.") and key.split(".")[1]
        pairs = zip(runs, flat, strict=True)
        return {
            own.get(key) for run, own in pairs if not solver or solver in run.settings["solvers"]
        }

    flat = [run.flat_settings for run in runs]
    return [key for key in dict.fromkeys(k for own in flat for k in own) if len(values(key)) > 1]
