"""The benchmark suite. It depends on `leaf`, and `leaf` never on it."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from leaf._extras import require

if TYPE_CHECKING:
    import pandas as pd

_PACKAGED = Path(__file__).parent / "conf"
CONF = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[1] / "conf"


def require_bench() -> None:
    """Exit with the install command if the benchmark's dependencies are missing."""
    modules = ("hydra", "pandas", "matplotlib", "rich", "jinja2", "cvxpy", "torch", "scs")
    try:
        require("bench", "the benchmark", *modules)
    except ModuleNotFoundError as error:
        sys.exit(f"Error: {error}")


def load(folder: str | os.PathLike[str]) -> "pd.DataFrame":
    """Return the rows of a run, or of all the runs under a folder, with their settings as columns.

    `run` is each row's folder, and `commit` that of the code. A setting of None is the default.
    """
    import pandas as pd

    from experiments import store

    root, frames = Path(folder).expanduser(), []
    for run in store.load_runs(root):
        own = {"run": run.folder.relative_to(root).as_posix()}
        own |= {"commit": run.manifest["provenance"]["commit"], **run.flat_settings}
        frames.append(run.rows.join(pd.DataFrame(own, run.rows.index)))
    return pd.concat(frames, ignore_index=True)
