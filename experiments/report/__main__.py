"""Rebuild every table and figure under a folder of runs, or compare two folders' runs."""

import argparse
import sys
from pathlib import Path

from experiments import require_bench
from experiments.errors import UsageError


def _report(folder: Path, along: str | None) -> None:
    from experiments.report import build
    from experiments.store import PARTS, find_runs, require_runs

    runs = require_runs(folder)
    parts = {folder / name: find_runs(folder / name) for name in PARTS}
    is_in_parts = sum(map(len, parts.values())) == len(runs)
    for out, own in parts.items() if is_in_parts else [(folder, runs)]:
        if own:
            build.report(own, out, along=along)


def main() -> None:
    def path(text: str) -> Path:
        return Path(text).expanduser()

    parser = argparse.ArgumentParser(prog="python -m experiments.report", description=__doc__)
    parser.add_argument("folder", type=path, help="a run, a sweep, or a folder of them")
    parser.add_argument("other", type=path, nargs="?", help="another, to compare with the first")
    parser.add_argument("--along", metavar="KEY", help="plot a sweep against this setting")
    parser.add_argument("--out", type=path, help="for a comparison; default: outputs/comparison")
    options = parser.parse_args()
    if options.along if options.other else options.out:
        parser.error("--along is for the report of one folder, and --out for a comparison of two")
    require_bench()
    from experiments.report import build

    try:
        if options.other:
            build.compare(options.folder, options.other, options.out or Path("outputs/comparison"))
        else:
            _report(options.folder, options.along)
    except (UsageError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
