"""The benchmark's entry point: python -m experiments.run +exp=mvee [key=value ...]"""

import importlib.resources
import re
import sys
from pathlib import Path
from typing import Any

from experiments import require_bench

require_bench()

import hydra  # noqa: E402
from hydra.core.hydra_config import HydraConfig  # noqa: E402
from hydra.types import RunMode  # noqa: E402
from omegaconf import DictConfig, OmegaConf  # noqa: E402

_PACKAGED = Path(__file__).parent / "conf"
CONF = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[1] / "conf"


def group(name: str, roots: list[Any]) -> dict[str, Any]:
    """Return every config of a group, by name. An earlier root hides a later one."""
    files = [
        file for root in roots[::-1] if (root / name).is_dir() for file in (root / name).iterdir()
    ]
    return {
        file.name.removesuffix(".yaml"): OmegaConf.create(file.read_text())
        for file in sorted(files, key=lambda file: file.name)
        if file.name.endswith(".yaml")
    }


def _roots() -> list[Any]:
    return [
        Path(source.path) if source.schema == "file" else importlib.resources.files(source.path)
        for source in HydraConfig.get().runtime.config_sources
        if source.schema == "file" or (source.schema == "pkg" and "hydra" not in source.path)
    ]


def _shares_cores() -> bool:
    config = HydraConfig.get()
    launcher = config.launcher._target_.rpartition(".")[2]
    parallel = launcher == "LocalLauncher" or (
        launcher == "JoblibLauncher" and config.launcher.n_jobs != 1
    )
    return config.mode == RunMode.MULTIRUN and parallel


def _overridden() -> set[str]:
    return {text.lstrip("+~").partition("=")[0] for text in HydraConfig.get().overrides.task}


def _job(config: DictConfig) -> None:
    from filelock import FileLock, Timeout

    from experiments.harness import folder, runner, settings
    from experiments.report import build

    if config.problem is None:
        raise ValueError(
            f"choose an experiment with +exp=NAME: {', '.join(group('exp', _roots()))}"
        )
    values: Any = OmegaConf.to_container(config, resolve=True)
    solvers: Any = {
        name: OmegaConf.to_container(OmegaConf.merge(base, values["solver"].get(name, {})))
        for name, base in group("solver", _roots()).items()
    }
    if values["csv"]["per_day"]:  # every day, unless a number is asked for
        values["instances"] = values["instances"] if "instances" in _overridden() else 10**6
    checked = settings.check(values, solvers, _overridden())
    out, sweep = Path(str(values["out"])).expanduser(), HydraConfig.get().mode == RunMode.MULTIRUN
    if sweep:
        folder.refuse_published(out)
        out /= f"{checked.name}-{settings.digest(checked.to_json())[:8]}"
    folder.refuse_foreign(out)
    data, dataset_dir = (
        None if values[key] is None else Path(str(values[key])).expanduser()
        for key in ("data", "dataset_dir")
    )
    cache = settings.shared_cache(values)
    benchmark, cases = runner.open_benchmark(checked, data, dataset_dir, cache)
    if shared := _shares_cores():
        runner.say(
            "Warning: parallel jobs share this machine's cores and caches, which spoils their "
            "timings. Use the default launcher, or hydra.launcher.n_jobs=1, for times that count."
        )
    out.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(out / ".lock", timeout=-1 if sweep else 10):
            runner.Runner(checked, benchmark, cases, out, cache, shared).run()
            build.report([out], out, drawings=not sweep)
    except Timeout:
        raise ValueError(f"another run is writing to {out}; wait, or choose another out=") from None
    if sweep:
        runner.say(f"To merge the sweep: python -m experiments.report {out.parent}")


def job(config: DictConfig) -> None:
    try:
        _job(config)
    except (ValueError, OSError) as error:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("\nInterrupted. The same command resumes the run.", file=sys.stderr)
        sys.exit(130)


def _check_keys(arguments: list[str]) -> None:
    """Name the valid keys for a mistyped one, which Hydra does not."""
    root: Any = OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml"))
    root |= {
        "budget": OmegaConf.to_container(group("budget", [CONF])["quick"]),
        "exp": None,
        "ablation": None,
    }
    del root["defaults"]
    for argument in arguments:
        if match := re.match(r"\+*(\w+)(?:\.(\w+))?=", argument):
            key, inner = match.groups()
            valid = root[key] if inner and key in ("model", "csv", "budget") else root
            if (key if valid is root else inner) not in valid:
                name = match[0].strip("+=")
                sys.exit(f"Error: there is no setting {name!r}; valid: {', '.join(sorted(valid))}")


def _quote(argument: str) -> str:
    """Let a path or a column's header be any text, though Hydra gives meaning to , ( [ ${ and more.

    `out` alone keeps interpolation, as in out=outputs/${name}-${seed}.
    """
    key, _, value = argument.partition("=")
    sweep = {"-m", "--multirun"} & set(sys.argv) and "," in value
    if key == "csv.columns" and value.startswith("[") and not set(value) & set("'\""):
        names = (name.strip() for name in value[1:-1].split(","))
        return f"{key}=[{','.join(name if name.isdigit() else repr(name) for name in names)}]"
    is_path = key in ("data", "out", "cache_dir", "dataset_dir", "csv.pv_path")
    is_text = re.fullmatch(r"csv\.(\w+_column|start|end|sheet)", key) and not value.isdigit()
    if not (is_path or is_text) or sweep or value in ("null", ""):
        return argument
    if value[0] == value[-1] in "'\"":
        value = value[1:-1]
    if key != "out":
        value = re.sub(r"(\\*)\$\{", lambda m: 2 * m[1] + "\\${", value)
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), value)
    return f"{key}='{escaped}'"


def main() -> None:
    _check_keys(sys.argv[1:])
    sys.argv[1:] = map(_quote, sys.argv[1:])
    hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(job)()


if __name__ == "__main__":
    main()
