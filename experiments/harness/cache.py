"""Trained models and reference optima, which any number of runs may share at once."""

import contextlib
import functools
import importlib.metadata
import inspect
import multiprocessing
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hydra
from filelock import FileLock

import leaf
from experiments.harness.settings import OUR_NETS_KEYS, Settings, code_digest, digest, source_digest
from experiments.problems.base import Benchmark, MissingFormError
from leaf._files import write_atomically

_HERE = Path(__file__).parents[1]


def _problem_digest(settings: Settings, benchmark: Benchmark) -> str:
    module = Path(inspect.getfile(type(benchmark)))
    shared = (_HERE / name for name in ("problems", "data", "conic.py"))
    return digest(settings.problem, source_digest(module, Path(leaf.__file__).parent, *shared))


def own_net(config: dict[str, Any]) -> Callable[[int], Any]:
    """Return what builds the user's module. It gets the block's size if it lacks an argument."""

    def build(size: int) -> Any:
        make = hydra.utils.instantiate(config, _partial_=True, _convert_="all")
        parameters = inspect.signature(make).parameters.values()
        lacking = [
            one for one in parameters if one.default is one.empty and "VAR" not in one.kind.name
        ]
        try:
            return make(**{lacking[0].name: size}) if lacking else make()
        except TypeError as error:
            raise ValueError(f"model.net cannot be built: {error}") from None

    return build


def trained_model(
    folder: Path, settings: Settings, benchmark: Benchmark, size: Any, is_plain: bool = False
) -> leaf.Model | None:
    """Return the case's model, trained now unless all that determines it is unchanged.

    It is the model of the PaperProblem if `is_plain`. Only that takes a net of the user's.
    """
    given = {k: v for k, v in {"rho": settings.rho, **settings.model}.items() if v is not None}
    options = (benchmark.paper_recipe(size) if is_plain else benchmark.recipe(size)) | given
    versions = [importlib.metadata.version(name) for name in ("torch", "numpy", "clarabel")]
    key = [_problem_digest(settings, benchmark), benchmark.training_key(size), versions, is_plain]
    if (net := options.pop("net", None)) and is_plain:
        key += [net, code_digest(net)]
        options = {name: value for name, value in options.items() if name not in OUR_NETS_KEYS}
    loading: dict[str, Any] = {"net": own_net(net)} if net and is_plain else {}
    path = folder / "models" / f"{settings.name}-{digest(key, options)}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        with contextlib.suppress(FileNotFoundError, ValueError):  # a damaged copy is replaced
            return leaf.load_model(path, **loading)
        try:
            if is_plain:
                problems = list(map(benchmark.paper_problem, benchmark.training_instances(size)))
            else:
                problems = benchmark.training_problems(size)
        except MissingFormError:
            return None
        if not problems:
            return None
        model = leaf.train(problems, **options, **loading)
        model.save(path, overwrite=True)
        return model


def trained_models(
    folder: Path, settings: Settings, benchmark: Benchmark, size: Any, kinds: set[bool]
) -> dict[bool, leaf.Model | None]:
    """Return the model for each `is_plain`. Of two, another process trains one into the cache."""
    train = functools.partial(trained_model, folder, settings, benchmark, size)

    def train_ahead() -> None:
        with contextlib.suppress(Exception, KeyboardInterrupt):  # the parent will meet it too
            train(False)

    if len(kinds) < 2 or sys.platform != "linux":
        return {is_plain: train(is_plain) for is_plain in kinds}
    helper = multiprocessing.get_context("fork").Process(target=train_ahead, daemon=True)
    helper.start()
    plain = train(True)
    helper.join()
    return {True: plain, False: train(False)}


def stored_reference(
    folder: Path,
    settings: Settings,
    benchmark: Benchmark,
    identity: Any,
    solve: Callable[[], tuple[float, float]],
) -> tuple[float, float]:
    """Return J* and its doubt, for the instance that `identity` names. Racing writers agree."""
    key = digest(_problem_digest(settings, benchmark), settings.data, settings.dataset, identity)
    path = folder / "optima" / key[:2] / key
    with contextlib.suppress(FileNotFoundError, ValueError):
        optimum, doubt_pct = map(float.fromhex, path.read_text().split())
        return optimum, doubt_pct
    found = solve()
    write_atomically(path, " ".join(number.hex() for number in found))
    return found
