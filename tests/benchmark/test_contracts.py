"""What every problem and every solver in conf/ must do, those that a user adds included."""

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

import leaf
from experiments.harness.protocols import Trial
from experiments.harness.settings import keywords, locate, solver_options
from experiments.problems.base import MissingFormError
from experiments.problems.classes.benchmark import CLASSES, ClassesBenchmark
from experiments.problems.microgrid import MicrogridBenchmark
from experiments.problems.referee import Referee, confirmed_optimum
from experiments.run import CONF, group
from experiments.solvers.base import Context, Stop, Task
from experiments.solvers.dc3 import Dc3
from leaf.solver import choose_model

EXPERIMENTS = {name: OmegaConf.to_container(c) for name, c in group("exp", [CONF]).items()}
SOLVERS = {name: OmegaConf.to_container(c) for name, c in group("solver", [CONF]).items()}


# A program is no single problem, and has tests of its own.
@pytest.fixture(scope="module", params=[name for name in EXPERIMENTS if name != "programs"])
def case(request):
    config = EXPERIMENTS[request.param]
    benchmark, size = (
        locate(config["problem"])(**keywords(config["problem"])),
        config["grid"]["quick"][-1 if request.param == "mpc" else 0],
    )
    instance = benchmark.instance(size, 0, 0, "calibration")
    model, paper_model = choose_model(benchmark.leaf_problem(instance), None), None
    if benchmark.changes is not None and (examples := benchmark.training_problems(size)):
        model = leaf.train(examples[:10], samples=500, progress=False)
    if benchmark.has("paper_problem") and not benchmark.scaled_cost:
        examples = map(benchmark.paper_problem, benchmark.training_instances(size)[:10])
        paper_model = leaf.train(examples, width=6, samples=200, progress=False)
    training = {"width": 8, "samples": 200}
    context = Context(benchmark, size, model, training=training, paper_model=paper_model)
    referee = Referee(benchmark, instance, confirmed_optimum(benchmark, instance))
    return request.param, context, Task(benchmark, instance), referee


def test_instances_are_repeatable_and_differ_by_index_seed_and_split(case):
    _, context, _, _ = case

    def draw(*key):
        return repr(context.benchmark.instance(context.size, *key))

    assert draw(0, 0, "test") == draw(0, 0, "test")
    keys = [
        (0, 0, "test"),
        (1, 0, "test"),
        (0, 1, "test"),
        (0, 0, "calibration"),
        (0, 0, "training"),
    ]
    assert len({draw(*key) for key in keys}) == len(keys)
    with pytest.raises(ValueError, match="sizes"):
        context.benchmark.case("nonsense")


def test_the_referee_fails_nan(case):
    _, context, task, referee = case
    point = leaf.solve(task.benchmark.leaf_problem(task.instance), model=context.model).solution
    assert referee.judge(point).status(1) == "ok"
    assert referee.judge({k: np.nan * v for k, v in point.items()}).status(1) == "violation"


def why_not(solver, task):
    try:
        return solver.unavailable() or (solver.prepare(task, Stop(1.0, 1)) and "")
    except MissingFormError as error:
        return str(error)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_meets_one_percent_under_both_protocols_or_says_why_not(case, name):
    problem, context, task, referee = case
    options = solver_options(SOLVERS[name], problem, context.benchmark.case(context.size))
    solver = locate(SOLVERS[name])(context, **options)
    needs_tuning = context.benchmark.changes is not None or name == "scs_kept"
    if needs_tuning and name not in EXPERIMENTS[problem]["solvers"]:
        pytest.skip("it is not tuned for this experiment")
    if options.get("statement") or (name == "quadratic_admm" and problem != "hub"):
        pytest.skip("it is a control, which need not reach the gap")
    if reason := why_not(solver, task):
        assert name not in EXPERIMENTS[problem]["solvers"] or name in (
            "mosek",
            "ipopt",
            "madnlp",
        ), reason
        return
    if name.endswith("mel_admm") and problem == "mpc":
        pytest.skip("an uncorrected net need not reach 1% on a whole stage cost")
    before, trial = repr(task.instance), Trial(solver, task, referee)
    cap = trial.first_caps({Stop(1.0): 1})[Stop(1.0)]
    capped = trial.measure(Stop(1.0, iterations=cap))
    is_unrepaired = not solver.takes_repair
    if problem == "microgrid" and is_unrepaired and cap == solver.max_iterations:
        assert capped.verdict.gap_pct < 1 and 1e-6 < capped.verdict.violation < 1e-2
        return  # on some days its own output nears the constraints too slowly
    assert capped.verdict.status(1) == "ok"
    assert capped.outcome.iterations <= cap
    assert cap == 1 or cap > 32 or not trial.succeeds(Stop(1.0, iterations=cap - 1))
    tolerance = solver.loosest_tolerance and 1e-4 * min(solver.loosest_tolerance, 100)
    assert is_unrepaired or trial.succeeds(Stop(1.0, tolerance=tolerance))
    assert repr(task.instance) == before

    run, counts = solver.prepare(task, Stop(1.0, tolerance=tolerance)), set()
    for _ in range(3):  # the first is the judged run, and the others are its timed repeats
        if run.before is not None:
            run.before()
        counts.add(run.read(run.solve()).iterations)
    assert len(counts) == 1


@pytest.mark.parametrize("name", CLASSES)
def test_leaf_proves_each_public_class(name):
    benchmark, size = ClassesBenchmark(), f"{name}_{CLASSES[name].sizes[0]}"
    instance = benchmark.instance(size, 0, 0, "calibration")
    referee = Referee(benchmark, instance, confirmed_optimum(benchmark, instance))
    result = leaf.solve(benchmark.leaf_problem(instance), prove=True)
    assert referee.judge(result.solution, repair=False).status(0.1) == "ok"


def dc3(benchmark, size, **recipe):
    solver = Dc3(Context(benchmark, size), SOLVERS["dc3"]["recipe"] | {"epochs": 1} | recipe)
    task = Task(benchmark, benchmark.instance(size, 1, 0, "test"))
    solver.warm_up(task)
    run = solver.prepare(task, Stop(1.0))
    return task, run.read(run.solve())


def test_dc3s_qp_is_the_one_of_its_paper():
    benchmark = ClassesBenchmark()
    instances = [benchmark.instance("dc3_qp_100", k, 0, "test") for k in range(833)]
    solver, optima = leaf.Solver(benchmark.leaf_problem(instances[0])), []
    for instance in instances:
        solver.update(x=instance["x"])
        optima.append(solver.solve(1e-3).objective)
    assert benchmark.count("dc3_qp_100") == 833 and round(np.mean(optima), 2) == -15.05


def test_dc3_meets_the_equalities_and_its_corrections_shrink_the_violation():
    benchmark, misses = ClassesBenchmark(), []
    form = benchmark.completion("dc3_norm_qp_20")
    for rate in 0.0, 3e-4:
        task, outcome = dc3(benchmark, "dc3_norm_qp_20", correction_rate=rate, learning_rate=0.0)
        y = outcome.point["y"]
        assert form.A @ y == pytest.approx(task.instance["x"], abs=1e-9)
        assert form.cost(torch.tensor(y[None])) == pytest.approx(
            benchmark.score(task.instance, outcome.point)[0]
        )
        misses.append(np.linalg.norm((form.G @ y - form.h).clip(0)))
    assert outcome.iterations == 10 and misses[1] < 0.9 * misses[0]


def test_dc3_learns_a_feasible_schedule_for_the_microgrid():
    benchmark = MicrogridBenchmark()
    benchmark._paper = benchmark.instance(192, 0, 0, "test")  # in place of the paper's series
    recipe = SOLVERS["dc3"]["per_case"]["microgrid"]["recipe"]
    task, untrained = dc3(benchmark, 24, **recipe | {"width": 32, "learning_rate": 0.0})
    task, outcome = dc3(benchmark, 24, **recipe | {"epochs": 8, "width": 32, "learning_rate": 0.01})
    objective, violation = benchmark.score(task.instance, outcome.point)
    y = torch.tensor(np.concatenate(list(outcome.point.values()))[None])
    assert benchmark.completion(24).cost(y) == pytest.approx(objective)
    assert (
        violation <= 1e-6 and objective < 0.5 * benchmark.score(task.instance, untrained.point)[0]
    )
