"""Run the experiments one after another, and merge them into one report.

The same command resumes after an interruption.
"""

import argparse
import lzma
import shutil
import subprocess
import sys
from pathlib import Path

from experiments import require_bench

#: 0.1% is not in the paper's microgrid table, but the headline table compares all cases there.
_PAPER = {"microgrid": ["gaps=[1,0.1,0.01]"], "entropy": [], "mvee": []}
#: Algorithm 1 is not in the paper's entropy table, and would add a third to the whole run's time.
_ENTROPY_SOLVERS = (
    "solvers=[ipopt,madnlp,clarabel,mosek,scs,split_admm,smel_admm,smel_admm_unrepaired,"
    "leaf_exact,leaf,specialist]"
)
_PAPER_TABLE = (
    "solvers=[ipopt,madnlp,clarabel,scs,admm_numerical,admm,mel_admm,smel_admm,"
    "smel_admm_unrepaired,leaf]"
)
#: The paper's two instances are repeated this often, for a mean and a deviation.
_REPEATS = {"quick": 3, "paper": 15}
_ABLATIONS = ("mvee", "penalty"), ("mvee", "data"), ("scenarios", "data")


def _module(name: str, *arguments: object) -> None:
    command = [sys.executable, "-m", f"experiments.{name}", *map(str, arguments)]
    if code := subprocess.run(command, check=False).returncode:
        sys.exit(code)


def _paper_data(folder: Path | None) -> list[str] | None:
    """Return the overrides that run the paper's own series, or None if they cannot be had."""
    from experiments.problems.microgrid import paper_data
    from leaf.numerics.jit import cache_dir

    try:
        paper_data.read(folder, cache_dir() or Path("outputs", ".cache"))
    except paper_data.UnavailableError as error:
        print(
            f"Going on without the paper's data: {error}, or DATASET_DIR=FOLDER to make.",
            file=sys.stderr,
        )
        return None
    except ValueError as error:
        sys.exit(f"Error: {error}")
    return ["dataset=paper", *([f"dataset_dir={folder}"] if folder else [])]


def publish(source: Path, target: Path) -> None:
    """Replace `target` with the runs under `source`, compressed, and their report."""
    from experiments import store
    from experiments.report import build, timing

    staging = target.with_name(f".{target.name}.partial")
    shutil.rmtree(staging, ignore_errors=True)
    for run in store.find_runs(source):
        copy = staging / run.relative_to(source)
        copy.mkdir(parents=True)
        shutil.copy(run / store.MANIFEST, copy)
        (copy / store.PACKED_RUNS).write_bytes(lzma.compress((run / store.RUNS).read_bytes()))
    if timing.is_scaling(source / timing.SCALING):
        shutil.copy(source / timing.SCALING, staging)
    build.report(store.find_runs(staging), staging)
    if target.exists():  # the last results are set aside, never deleted
        old = source / store.PREVIOUS
        old.mkdir(exist_ok=True)
        shutil.move(target, old / f"published-{len(list(old.iterdir())) + 1}")
    staging.rename(target)
    print(f"Published to {target}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.reproduce", description=__doc__)
    parser.add_argument(
        "--budget",
        choices=("quick", "paper"),
        default="quick",
        help="paper adds MPC, the public classes, scenarios, the ablations and scaling",
    )
    parser.add_argument("--out", type=Path, help="default: outputs/BUDGET")
    parser.add_argument(
        "--publish", action="store_true", help="then replace ./results with this run"
    )
    parser.add_argument("--dataset-dir", type=Path, help="a folder with the paper's two series")
    options = parser.parse_args()
    require_bench()
    out, budget = options.out or Path("outputs", options.budget), f"budget={options.budget}"
    if dataset := _paper_data(options.dataset_dir):
        repeats = _REPEATS[options.budget]
        dataset += [f"instances={repeats}", f"budget.min_instances={repeats}", _PAPER_TABLE]
        dataset += ["stop=oracle", "budget.plateau_instances=1"]
        _module("run", "+exp=microgrid", budget, *dataset, f"out={out / 'microgrid-paper-data'}")
    for name, extra in _PAPER.items():
        if (name, options.budget) == ("entropy", "paper"):
            extra = [*extra, _ENTROPY_SOLVERS]
        _module("run", f"+exp={name}", budget, "stop=[oracle,native]", *extra, f"out={out / name}")
    if options.budget == "paper":
        for name in ("mpc", "classes", "scenarios"):
            _module("run", f"+exp={name}", budget, f"out={out / name}")
        for name, kind in _ABLATIONS:
            _module("run", f"+exp={name}", f"+ablation={kind}", f"out={out / 'ablations' / kind}")
        _module("scaling", "--out", out)
    if options.publish:
        publish(out, Path("results"))
    else:
        _module("report", out)


if __name__ == "__main__":
    main()
