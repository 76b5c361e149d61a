"""A run's checked settings, as plain data."""

import dataclasses
import functools
import hashlib
import importlib
import inspect
import json
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import leaf
from leaf.envelope.activations import ACTIVATIONS
from leaf.numerics.arrays import as_count, as_number
from leaf.numerics.jit import writable_cache_dir
from leaf.tables.files import check_size

STOPS = ("paper", "oracle", "native", "paper_text")
#: The protocols that leave out our improvements, and those whose tolerances are calibrated.
STATED, CALIBRATED = ("paper", "paper_text"), ("native", "paper_text")
#: Keys of a solver's config that are not for its adapter. docs/benchmark.md explains them.
HARNESS_KEYS = (
    "baseline",
    "builds",
    "in_paper",
    "limit_s",
    "slow_on_files",
    "stops",
    "tolerance_per_gap",
)
OUR_NETS_KEYS = "width", "depth", "activation", "bounded"


@dataclass(frozen=True)
class Budget:
    cell_limit_s: float
    min_instances: int
    fast_ms: float
    instance_limit_s: float
    calibration_instances: int
    plateau_instances: int
    closed_loop_runs: int
    search_limit_s: float = 1e9
    case_limit_s: float = 1e9
    calibration_s: float = 5
    table_instances: int = 0
    training_examples: int = 100


@dataclass(frozen=True)
class Settings:
    """All that determines a run's rows, but for the code and the machine."""

    name: str
    problem: dict[str, Any]
    sizes: list[Any]
    gaps: list[float]
    solvers: dict[str, dict[str, Any]]
    stops: list[str]
    instances: int
    seed: int
    rho: float | None
    gamma: float
    model: dict[str, Any]
    budget: Budget
    #: The name, content hash and reading options of the user's file.
    data: dict[str, Any] | None
    #: For a part of a case's name, the most instances that each of some solvers gets there.
    limits: dict[str, dict[str, int]] = dataclasses.field(default_factory=dict)

    #: "paper" for the paper's own series. Where they were read from is not kept.
    dataset: str | None = None
    #: For a part of a case's name, its number of instances, or that of some solvers.
    counts: dict[str, int | dict[str, int]] = dataclasses.field(default_factory=dict)
    #: For some protocols, the only solvers that run under them.
    only: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    #: The solver that the tables' speed-ups are over. It changes no row.
    baseline: str | None = None

    @property
    def is_as_stated(self) -> bool:
        """Whether the long runs and the figure of gap against time follow the paper's protocol."""
        return any(stop in STATED for stop in self.stops)

    def most_instances(self, case: str, solver: str) -> int:
        name, most = f" {self.name} {case} ", self.instances
        for part, count in (*self.limits.items(), *self.counts.items()):
            if f" {part} " in name:
                most = min(most, count.get(solver, most) if isinstance(count, dict) else count)
        return most

    def stops_of(self, case: str, solver: str) -> list[str]:
        own = harness_option(self.solvers[solver], self.name, case, "stops") or STOPS
        own = [*own, "paper_text"] if "paper" in own else own
        return [s for s in self.stops if s in own and solver in self.only.get(s, [solver])]

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def digest(self) -> str:
        """Hash all that the rows depend on."""
        return digest(self.to_json() | {"baseline": None})


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


@functools.cache
def source_digest(*folders_or_files: Path) -> str:
    """Hash the code and data under the paths, whatever folder they are installed in."""
    files = [
        file
        for path in folders_or_files
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
        if file.suffix in (".py", ".jl", ".csv") and "report" not in file.relative_to(path).parts
    ]
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])


def locate(config: dict[str, Any]) -> Any:
    """Return the class that a config's `_target_` names."""
    module, _, name = str(config.get("_target_")).rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"_target_ {config.get('_target_')!r} cannot be loaded: {error}") from None


def code_digest(*configs: dict[str, Any]) -> str:
    """Hash the library, the benchmark, and the modules that the configs name."""
    plugins = (Path(inspect.getfile(sys.modules[locate(c).__module__])) for c in configs)
    return source_digest(Path(leaf.__file__).parent, Path(__file__).parents[1], *plugins)


def keywords(config: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in config.items() if k not in ("_target_", "label", "colour", "per_case")}


def solver_options(config: dict[str, Any], problem: str, case: str) -> dict[str, Any]:
    """Return the adapter's keywords."""
    return {k: v for k, v in _options(config, problem, case).items() if k not in HARNESS_KEYS}


def builds(
    config: dict[str, Any], problem: str, case: str, as_stated: bool = False
) -> dict[str, dict[str, Any]]:
    """Return the adapter's keywords for each build that the config's other keys allow.

    A build that is marked `improved` is not for the paper's protocols.
    """
    given = solver_options(config, problem, case)
    every = {
        name: {key: value for key, value in own.items() if key != "improved"}
        for name, own in (harness_option(config, problem, case, "builds") or {}).items()
        if not (as_stated and own.get("improved"))
    }
    return {
        name: _merged(own, given)
        for name, own in every.items()
        if _merged(own, given) == _merged(given, own)
    }


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    nested = {k: first.get(k, {}) | v for k, v in second.items() if isinstance(v, dict)}
    return first | second | nested


def harness_option(config: dict[str, Any], problem: str, case: str, key: str) -> Any:
    return _options(config, problem, case).get(key)


def _options(config: dict[str, Any], problem: str, case: str) -> dict[str, Any]:
    """Return a solver's keys, with its `per_case` entries: the more specific, the later."""
    options = keywords(config)
    family = [f"{problem} {case.partition(' ')[0]}"] if problem == "classes" else []
    for key in (problem, *family, f"{problem} {case}"):
        options = _merged(options, config.get("per_case", {}).get(key, {}))
    return options


def refuse_unwritable(key: str, folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = "cannot be written to" if nearest.is_dir() else "is a file"
        raise ValueError(f"{key} is {folder}, but {nearest} {cause}; choose another folder")


def shared_cache(config: dict[str, Any]) -> Path:
    if config["cache_dir"]:
        folder = Path(str(config["cache_dir"])).expanduser().absolute()
        refuse_unwritable("cache_dir", folder)
        return folder
    return writable_cache_dir() or Path(str(config["out"])).absolute() / ".cache"


def check(
    config: dict[str, Any], solver_configs: dict[str, dict[str, Any]], overridden: set[str]
) -> Settings:
    """Turn the resolved config into Settings, or raise ValueError with the valid choices."""
    if not re.fullmatch(r"\w[\w .+-]*", str(config["name"])):
        raise ValueError(
            f"name is {config['name']!r}, but it goes into file names, so it may hold only "
            "letters, digits, spaces and . + - _; use out= to choose the folder"
        )
    solvers = _choices("solvers", config["solvers"], sorted(solver_configs))
    _choices("solver", list(config["solver"]) or solvers, sorted(solver_configs))
    dataset = config["dataset"] or ("paper" if config["dataset_dir"] else None)
    if dataset not in (None, "paper") or (dataset and config["data"]):
        raise ValueError(f"dataset is {dataset!r}; it may be paper, and not with data=")
    data, budget = None, config["budget"]
    is_by_budget = "budget.stop" in overridden and "stop" not in overridden
    stops = _choices("stop", budget["stop"] if is_by_budget else config["stop"], list(STOPS))
    if config["data"] is not None:
        path = Path(str(config["data"])).expanduser()
        options = {name: value for name, value in config["csv"].items() if value is not None}
        data = {"name": path.name, "sha256": _file_digest("data", path), "options": options}
        for kind in (kind for kind in ("pv", "price") if f"{kind}_path" in options):
            file = Path(options[f"{kind}_path"]).expanduser()
            data[f"{kind}_sha256"] = _file_digest(f"csv.{kind}_path", file)
        if "solvers" not in overridden:
            solvers = [name for name in solvers if not solver_configs[name].get("slow_on_files")]
        if "stop" not in overridden:  # a user's file says nothing about the paper
            stops = [stop for stop in stops if stop not in STATED] or stops
    _choices("only", list(config["only"]) or stops, list(STOPS))
    if not 0 < as_number("gamma", config["gamma"]) < 2:
        raise ValueError(f"gamma must lie strictly between 0 and 2, but is {config['gamma']}")
    limits = {f.name: budget.get(f.name, f.default) for f in dataclasses.fields(Budget)}
    for name, value in limits.items():
        if name.endswith(("_s", "_ms")):
            as_number(f"budget.{name}", value, 0)
        else:
            as_count(
                f"budget.{name}", value, int(name.startswith(("min", "calibration", "training")))
            )
    gaps = [
        as_number("gaps (in percent)", g, 0, 100, above=True)
        for g in _listed("gaps", config["gaps"])
    ]
    if (sizes := config["sizes"]) is None:
        grid = config["grid"] or {}
        sizes = grid[_choices("budget.grid", budget["grid"], list(grid))[0]]
    is_counted = bool(overridden & {"instances", "budget.instances"})
    for name in solvers:
        _check_harness_keys(f"solver.{name}", solver_configs[name])
    return Settings(
        name=str(config["name"]),
        problem=config["problem"],
        sizes=_listed("sizes", sizes),
        gaps=sorted(set(gaps), reverse=True),
        solvers={name: solver_configs[name] for name in solvers},
        stops=stops,
        instances=as_count("instances", config["instances"]),
        seed=as_count("seed", config["seed"], 0),
        rho=None if config["rho"] is None else as_number("rho", config["rho"], 0, above=True),
        gamma=float(config["gamma"]),
        model=_model(config["model"], overridden),
        budget=Budget(**limits),
        data=data,
        limits=_counts("limits", config["limits"]),
        dataset=dataset,
        baseline=config["baseline"] and _choices("baseline", [config["baseline"]], solvers)[0],
        counts=_counts("counts", {} if is_counted else config["counts"].get(budget["grid"], {})),
        only={stop: _listed(f"only.{stop}", names) for stop, names in config["only"].items()},
    )


def _model(given: dict[str, Any], overridden: set[str]) -> dict[str, Any]:
    model = given | {"net": given["net"] if (given["net"] or {}).get("_target_") else None}
    for name, least in {"width": 1, "depth": 1, "samples": 2, "seed": 0}.items():
        if model[name] is not None or name == "seed":
            as_count(f"model.{name}", model[name], least)
    if model["activation"] not in (None, *ACTIVATIONS):
        choices = " and ".join(ACTIVATIONS)
        raise ValueError(f"model.activation is {model['activation']!r}; ours are {choices}")
    if model["bounded"] not in (None, True, False):
        raise ValueError(f"model.bounded must be true or false, but is {model['bounded']!r}")
    if model["net"]:
        locate(model["net"])
        for name in (
            name
            for name in OUR_NETS_KEYS
            if model[name] is not None and f"model.{name}" in overridden
        ):
            raise ValueError(f"model.{name} is for our net; give yours +model.net.KEY=VALUE")
    return model


def _counts(key: str, counts: Any) -> dict[str, Any]:
    for part, count in as_mapping(key, counts).items():
        for one in count.values() if isinstance(count, dict) else [count]:
            as_count(f"{key} of {part}", one, 0)
    return counts


def as_mapping(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{key} is {value!r}, but it is a group of settings: give {key}.KEY=VALUE")
    return value


def check_groups(config: dict[str, Any], expected: dict[str, Any]) -> None:
    """Refuse a config that lacks an expected key, or has a value in place of a group."""
    for key, default in expected.items():
        if key not in config:
            raise ValueError(f"the setting {key!r} cannot be removed")
        if isinstance(default, dict):
            check_groups(as_mapping(key, config[key]), default)


def _check_harness_keys(key: str, config: Any) -> None:
    if as_mapping(key, config).get("stops") is not None:
        config["stops"] = _choices(f"{key}.stops", config["stops"], list(STOPS))
    for name in {"limit_s", "tolerance_per_gap"} & config.keys():
        as_number(f"{key}.{name}", config[name] or 0, 0)
    for name in {"builds", "per_case"} & config.keys():
        for inner, own in as_mapping(f"{key}.{name}", config[name] or {}).items():
            _check_harness_keys(f"{key}.{name}.{inner}", own)


def _file_digest(key: str, path: Path) -> str:
    if not path.is_file():
        raise ValueError(f"{key} is {path}, but there is no such file (in {Path.cwd()})")
    check_size(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _listed(name: str, value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values or value is None:
        raise ValueError(f"{name} is empty; give at least one")
    return [item for index, item in enumerate(values) if item not in values[:index]]


def _choices(name: str, value: Any, valid: list[str]) -> list[str]:
    for item in (values := _listed(name, value)):
        if item not in valid:
            raise ValueError(f"{name} has {item!r}; the valid choices are {', '.join(valid)}")
    return values
