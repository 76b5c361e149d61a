"""Run what conf/part lists for a part of the results, and make its report.

The same command resumes after an interruption.
"""

import argparse
import lzma
import shutil
import subprocess
import sys
from pathlib import Path

from experiments import CONF, require_bench

_MICROGRID = "microgrid-paper-data"
_BOXES = "stop=[paper,oracle] only.oracle=[smel_admm] budget.plateau_instances=0"
#: For each of the paper's tables and figures: its config in conf/part/paper, and what narrows that.
EXHIBITS = {
    "table-II": (_MICROGRID, "solvers=[ipopt,madnlp,admm_numerical,mel_admm,smel_admm] stop=paper"),
    "table-III": ("entropy", "solvers=[ipopt,smel_admm] stop=paper"),
    "table-IV": ("mvee", "solvers=[mosek,clarabel,smel_admm] stop=paper"),
    "figure-3": (
        _MICROGRID,
        "solvers=[ipopt,madnlp,admm,mel_admm,split_admm,smel_admm] stop=paper sizes=96 instances=1",
    ),
    "figure-4": (_MICROGRID, "solvers=[smel_admm] stop=paper sizes=96 instances=1"),
    "figure-5": ("entropy", f"solvers=[ipopt,madnlp,clarabel,smel_admm] sizes=1000x100 {_BOXES}"),
    "figure-6": ("mvee", f"solvers=[mosek,clarabel,smel_admm] sizes=55 {_BOXES}"),
}


def _module(name: str, *arguments: object) -> None:
    command = [sys.executable, "-m", f"experiments.{name}", *map(str, arguments)]
    if code := subprocess.run(command, check=False).returncode:
        sys.exit(code)


def _paper_data(folder: Path | None) -> list[str] | None:
    """Return the overrides that find the paper's own series, or None if they cannot be had."""
    from experiments.problems.microgrid import paper_data
    from leaf.numerics.jit import writable_cache_dir

    try:
        paper_data.read(folder, writable_cache_dir() or Path("outputs", ".cache"))
    except paper_data.UnavailableError as error:
        print(
            f"Going on without the paper's data: {error}, or DATASET_DIR=FOLDER to make.",
            file=sys.stderr,
        )
        return None
    except ValueError as error:
        sys.exit(f"Error: {error}")
    return [f"dataset_dir={folder}"] if folder else []


def run_part(part: str, budget: str, out: Path, dataset_dir: Path | None) -> None:
    """Run each config of the part. Those in its subfolders are left to the paper budget.

    So are the microgrid's other days, unless they must stand in for the paper's own series.
    """
    from omegaconf import OmegaConf

    root, spared = CONF / "part" / part, set()
    for file in sorted(root.rglob("*.yaml") if budget == "paper" else root.glob("*.yaml")):
        dataset = _paper_data(dataset_dir) if "dataset" in OmegaConf.load(file) else []
        if dataset is not None and file.stem not in spared:
            if (part, budget) == ("paper", "quick"):
                spared.add(file.stem.removesuffix("-paper-data"))
            choice = f"+{file.parent.relative_to(CONF).as_posix()}={file.stem}"
            folder = out / file.relative_to(root).with_suffix("")
            _module("run", choice, f"budget={budget}", *dataset, f"out={folder}")
    if (part, budget) == ("library", "paper"):
        _module("scaling", "--out", out)


def run_exhibit(name: str, budget: str, out: Path, dataset_dir: Path | None) -> None:
    """Without the paper's own series, the microgrid runs on other days, and gets no verdict."""
    config, overrides = EXHIBITS[name]
    if (dataset := _paper_data(dataset_dir) if config == _MICROGRID else []) is None:
        config, dataset = "microgrid", []
    choice = f"+part/paper={config}", f"budget={budget}", *overrides.split()
    _module("run", *choice, *dataset, f"out={out}")
    for figure in sorted(out.glob(f"figures/{name}.*")):
        print(f"Figure: {figure}")


def publish(source: Path, target: Path) -> None:
    """Replace `target` with the runs under `source`, compressed, and their report."""
    from experiments import store
    from experiments.report import build
    from experiments.report.library import scaling

    staging = target.with_name(f".{target.name}.partial")
    shutil.rmtree(staging, ignore_errors=True)
    for run in store.find_runs(source):
        copy = staging / run.relative_to(source)
        copy.mkdir(parents=True)
        for file in store.MANIFEST, *store.model_files(store.read_manifest(run)):
            (copy / file).parent.mkdir(exist_ok=True)
            shutil.copy(run / file, copy / file)
        (copy / store.PACKED_RUNS).write_bytes(lzma.compress((run / store.RUNS).read_bytes()))
    if scaling.is_scaling(source / scaling.SCALING):
        shutil.copy(source / scaling.SCALING, staging)
    build.report(store.find_runs(staging), staging)
    prune(staging)
    if target.exists():  # the last results are set aside, never deleted
        old = source / store.PREVIOUS
        old.mkdir(exist_ok=True)
        shutil.move(target, old / f"published-{len(list(old.iterdir())) + 1}")
    staging.rename(target)
    print(f"Published to {target}")


def prune(folder: Path) -> None:
    """Keep the runs, the two pages and what they link to. The report command makes the rest."""
    for pattern in "tables/*.md", "tables/*.tex", "figures/*.pdf":
        for path in folder.glob(pattern):
            path.unlink()


def main() -> None:
    require_bench()
    from experiments.store import PARTS

    parser = argparse.ArgumentParser(prog="python -m experiments.reproduce", description=__doc__)
    parser.add_argument(
        "--budget",
        choices=("quick", "paper"),
        default="quick",
        help="paper has the full counts and grids, and adds the ablations and scaling",
    )
    parser.add_argument(
        "--part", choices=PARTS, help="default: paper on the quick budget, and else both"
    )
    parser.add_argument("--only", choices=EXHIBITS, help="one table or figure of the paper")
    parser.add_argument("--out", type=Path, help="default: outputs/BUDGET")
    parser.add_argument(
        "--publish", action="store_true", help="then replace ./results/PART with this run"
    )
    parser.add_argument("--dataset-dir", type=Path, help="a folder with the paper's two series")
    options = parser.parse_args()
    print(f"Reproducing on the {options.budget} budget.", file=sys.stderr)
    root = options.out or Path("outputs", options.budget)
    if options.only:
        if options.publish or options.part == "library":
            parser.error("--only is for one exhibit of the paper, which is not published alone")
        out = options.out or Path("outputs", f"{options.only}-{options.budget}")
        run_exhibit(options.only, options.budget, out, options.dataset_dir)
        return
    folders = {part: root / part for part in ([options.part] if options.part else PARTS)}
    if (options.budget, options.part) == ("quick", None):
        folders = {"paper": root}
    for part, out in folders.items():
        run_part(part, options.budget, out, options.dataset_dir)
        if options.publish:
            publish(out, Path("results", part))
        else:
            _module("report", out)


if __name__ == "__main__":
    main()
