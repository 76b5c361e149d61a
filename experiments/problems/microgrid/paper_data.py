"""The paper's own two series. They have no licence, so no run stores them."""

import csv
import io
import urllib.request
from http.client import HTTPException
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from leaf._files import write_atomically

URL = (
    "https://raw.githubusercontent.com/nxt-lab/HUANet-code-public/"
    "d1a5197ca423c49dbe4eb8d7e50ae65718f40d8b/data/energy"
)
STEPS = 192
#: The sums may be off by this much, so that copies rounded to four decimals pass.
_SLACK_KW, _MAX_BYTES = 0.02, 10**6


class Series(NamedTuple):
    path: str
    #: The sums of the first day's values and of both days', in kW.
    sums: tuple[float, float]


SERIES = {
    "load_kw": Series("load/load_15min_max100kW_SanDiego_Building.csv", (5518.501, 11066.693)),
    "pv_kw": Series("generator/PV_48h_15-min_150kW_San_Diego.csv", (4549.619, 9120.631)),
}


class UnavailableError(ValueError):
    """The files are neither here nor to be downloaded."""


def read(folder: Path | None, cache: Path) -> dict[str, Any]:
    """Return both series, from `folder` or else the cache. They are paired by row, not by date."""
    found = {}
    for name, series in SERIES.items():
        file = (folder or cache / "paper-data") / Path(series.path).name
        if folder is None and not file.exists():
            write_atomically(file, _download(series))
        elif not file.is_file():
            raise ValueError(f"dataset_dir is {folder}, which has no {file.name}")
        found[name] = _checked(str(file), file.read_bytes(), series)
    return found


def _download(series: Series) -> bytes:
    try:
        with urllib.request.urlopen(f"{URL}/{series.path}", timeout=15) as response:
            content = response.read(_MAX_BYTES)
        _checked("the answer", content, series)  # a proxy may send its own page instead
        return content
    except (OSError, HTTPException, ValueError) as error:
        addresses = " and ".join(f"{URL}/{one.path}" for one in SERIES.values())
        raise UnavailableError(
            f"the paper's series could not be downloaded ({error}). Save {addresses} in a folder, "
            "and pass dataset_dir=FOLDER"
        ) from None


def _checked(source: str, content: bytes, series: Series) -> Any:
    try:
        rows = list(filter(None, csv.reader(io.StringIO(content.decode("utf-8-sig")))))
        values = np.array([float(row[1]) for row in rows[1:]])
    except (ValueError, IndexError, csv.Error) as error:
        raise ValueError(f"{source} is not the paper's series: {error}") from None
    sums = values[: STEPS // 2].sum(), values.sum()
    if len(values) != STEPS or not np.allclose(sums, series.sums, 0, _SLACK_KW):
        raise ValueError(
            f"{source} is not the paper's series: it has {len(values)} rows with the sums "
            f"{sums[0]:.2f} and {sums[1]:.2f}, not {STEPS} with {series.sums[0]:.2f} and "
            f"{series.sums[1]:.2f}"
        )
    return values
