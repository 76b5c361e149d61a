"""Rebuild every table and figure under a folder of runs: python -m experiments.report DIR"""

import argparse
import sys
from pathlib import Path

from experiments import require_bench
from experiments.errors import UsageError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.report", description=__doc__)
    parser.add_argument("folder", type=Path, help="a run, a sweep, or a folder of them")
    parser.add_argument("--along", metavar="KEY", help="plot a sweep against this setting")
    options = parser.parse_args()
    folder = options.folder.expanduser()
    require_bench()
    from experiments.report import build
    from experiments.store import PARTS, find_runs

    try:
        if not (runs := find_runs(folder)):
            raise UsageError(f"there is no run (no run.json) in or under {folder}")
        parts = {folder / name: find_runs(folder / name) for name in PARTS}
        is_in_parts = sum(map(len, parts.values())) == len(runs)
        for out, own in parts.items() if is_in_parts else [(folder, runs)]:
            if own:
                build.report(own, out, along=options.along)
    except (UsageError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
