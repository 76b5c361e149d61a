"""Measure how LEAF's time and memory grow from one size to ten times that."""

import argparse
import time
import timeit
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np

import leaf
from experiments import require_bench
from leaf._files import write_atomically
from leaf.admm import state
from leaf.admm.merged import merged
from leaf.solver import choose_model

_INSTANCES, _ITERATIONS, _REPEATS = 5, 30, 5


def _iteration_us(problem: Any) -> float:
    """Time the learned loop alone, with a target that keeps it from stopping or stalling."""
    model = choose_model(problem, None)
    assert model is not None
    form, tuning = problem.data.setup(model.rho, 1e-3, True), problem.tuning
    size, solution_size = form.sizes()
    kept, times = state.new_state(size, np.empty(solution_size), tuning.memory), []
    for _ in range(_REPEATS):
        form.start(kept.q)
        state.reset(kept, True)
        start = time.perf_counter()
        merged(form, kept, model.packed, tuning._replace(patience=10**6), 0.0, 10**6, _ITERATIONS)
        times.append(1e6 * (time.perf_counter() - start) / kept.score["iterations"][0])
    return float(np.median(times))


def _read_us(arrays: list[Any]) -> float:
    """Time one pass over the data and nothing else, which shows how the machine itself scales."""
    runs = timeit.repeat(lambda: [array.max() for array in arrays], number=1, repeat=_ITERATIONS)
    return 1e6 * float(np.median(runs))


def measure(benchmark: Any, size: Any) -> list[float]:
    """Return the medians of the scaling table's measurements."""
    rows = []
    for index in range(_INSTANCES):
        instance, times = benchmark.instance(size, index, 0, "test"), []
        for _ in range(_REPEATS):
            start = time.perf_counter()
            result = leaf.solve(benchmark.leaf_problem(instance), gap_pct=0.1)
            times.append(1e3 * (time.perf_counter() - start))
        if result.status != "solved":
            raise RuntimeError(f"{benchmark.case(size)}, instance {index}, ended {result.status}")
        tracemalloc.start()  # it sees Numba's arrays as well as NumPy's
        leaf.solve(benchmark.leaf_problem(instance), gap_pct=0.1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        data = sum(array.nbytes for array in instance.values())
        rows.append(
            [
                data / 1e6,
                _read_us(list(instance.values())),
                _iteration_us(benchmark.leaf_problem(instance)),
                peak / 1e6,
                np.median(times),
            ]
        )
    return np.median(rows, axis=0).tolist()


def structured(kind: str, n: int) -> Any:
    import cvxpy as cp
    from scipy import sparse

    rng, x = np.random.default_rng(0), cp.Variable(n)
    if kind == "banded QP":
        P = sparse.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(n, n), format="csc")
        cost = cp.quad_form(x, P, assume_PSD=True) + rng.normal(size=n) @ x
        return cp.Problem(cp.Minimize(cost), [cp.abs(x) <= 1])
    if kind == "long row":
        cost = cp.sum_squares(x - rng.normal(size=n))
        return cp.Problem(cp.Minimize(cost), [x >= 0, cp.sum(x) <= 1])
    residuals = rng.normal(size=(n, 5)) @ cp.Variable(5) - rng.normal(size=n)
    return cp.Problem(cp.Minimize(cp.norm1(x)), [x == residuals])


def measure_structure(kind: str, n: int) -> list[float]:
    """Measure a whole first solve of a problem written in CVXPY, whose factor should be O(n)."""

    def solve() -> leaf.Result:
        return leaf.solve(leaf.problems.CvxpyProblem(structured(kind, n)))

    tracemalloc.start()
    status = solve().status
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if status != "converged":
        raise RuntimeError(f"the {kind} of size {n} ended {status}")
    seconds = np.median(timeit.repeat(solve, number=1, repeat=_REPEATS))
    return [8 * n / 1e6, np.nan, np.nan, peak / 1e6, 1e3 * seconds]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.scaling", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs"), help="folder for scaling.csv")
    parser.add_argument(
        "--structures",
        action="store_true",
        help="instead, time a grid of structures against Clarabel",
    )
    arguments = parser.parse_args()
    require_bench()
    from experiments.harness import compiling

    compiling.watch()
    if arguments.structures:
        from experiments import structures

        print(structures.run(structures.GRID))
        return
    out = arguments.out
    from experiments.harness.folder import refuse_published
    from experiments.problems import entropy, microgrid, mvee
    from experiments.report.library import scaling
    from experiments.store import csv_text

    refuse_published(out)
    if (out / scaling.SCALING).exists() and not scaling.is_scaling(out / scaling.SCALING):
        parser.exit(1, f"Error: {out / scaling.SCALING} is not from this command; move it\n")
    rows: list[list[Any]] = [list(scaling.SCALING_COLUMNS)]
    for name, benchmark, sizes in (
        ("microgrid", microgrid.MicrogridBenchmark(), [192, 1920]),
        ("entropy", entropy.EntropyBenchmark(), ["10000x100", "100000x100"]),
        ("mvee", mvee.MveeBenchmark(), [75, 750]),
    ):
        rows += [
            [name, benchmark.case(s), *(f"{v:.4g}" for v in measure(benchmark, s))] for s in sizes
        ]
    for kind in "banded QP", "long row", "tall fit":
        measure_structure(kind, 50)  # loads the code
        rows += [
            [kind, f"n={n}", *(f"{v:.4g}" for v in measure_structure(kind, n))]
            for n in (3000, 30000)
        ]
    write_atomically(out / scaling.SCALING, csv_text(rows))
    print(scaling.table(out / scaling.SCALING).markdown())


if __name__ == "__main__":
    main()
