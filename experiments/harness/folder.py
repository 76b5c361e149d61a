"""Claim an output folder: resume what matches, set aside what does not, and overwrite nothing."""

import re
from collections.abc import Sequence
from pathlib import Path

from experiments import store
from experiments.errors import UsageError
from experiments.store import PREVIOUS

#: Everything that a run or its report writes.
OWNED = (
    store.RUNS,
    "solution.csv",
    "solution.png",
    "solution.pdf",
    "boxplot.png",
    "report.html",
    "tables",
    "figures",
    store.MANIFEST,
)
_LONGEST_NAME = 150
_RETRIED = "error", "unavailable", "no_reference"


def refuse_published(folder: Path) -> None:
    if any(any(folder.glob("*/" * depth + store.PACKED_RUNS)) for depth in range(3)):
        raise UsageError(f"{folder} holds published results; choose another out=")


def refuse_foreign(folder: Path) -> None:
    """Raise ValueError if writing a run here could replace something that no run wrote."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"out is {folder}, which is a file; give a folder")
    refuse_published(folder)
    present = [name for name in OWNED if (folder / name).exists()]
    if present and store.MANIFEST not in present:
        raise UsageError(
            f"{folder / present[0]} exists and is not from a run of this benchmark, and would be "
            "overwritten; choose another out=, or move it"
        )


def set_aside(folder: Path, key: str) -> Path | None:
    """Move a run with other settings, code or machine to `previous/`, and return where it went."""
    if not (folder / store.MANIFEST).exists() or (old := store.read_manifest(folder)["key"]) == key:
        return None
    number = 1 + len(list((folder / PREVIOUS).glob("*")))
    while (target := folder / PREVIOUS / f"{number}-{str(old)[:8]}").exists():
        number += 1
    target.mkdir(parents=True)
    # The manifest goes last, so a kill leaves no rows without an owner.
    for name in *store.model_files(store.read_manifest(folder)), *OWNED:
        if (folder / name).exists():
            (target / name).parent.mkdir(exist_ok=True)
            (folder / name).rename(target / name)
    return target


def reopen(folder: Path) -> store.StoredRun:
    """Return the run without the rows that hold no measurement, so that those are tried again.

    Their cause, such as a missing licence or a full disk, may have gone since.
    """
    manifest = store.read_manifest(folder)
    if manifest["rows"] is None:
        store.drop_torn_line(folder)
    if not (run := store.load_run(folder)).rows.status.isin(_RETRIED).any():
        return run
    store.write_manifest(folder, manifest | {"rows": None})
    store.drop_rows(folder, _RETRIED)
    return store.load_run(folder)


def of_job(sweep: Path, name: str, key: str, swept: Sequence[str] = ()) -> Path:
    """Return the folder of a sweep's job: the one that has its key, or one named for `swept`."""
    words = (f"{k}={Path(value).name}" for k, _, value in (word.partition("=") for word in swept))
    parts = (re.sub(r"[^\w.=]+", "_", word).strip("_").replace("=_", "=") for word in words)
    start = "-".join([name, *parts]).encode()[:_LONGEST_NAME].decode(errors="ignore")
    return min(sweep.glob(f"*-{key}"), default=sweep / f"{start}-{key}")
