"""The benchmark's entry point: python -m experiments.run +exp=mvee [key=value ...]"""

import importlib.resources
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from experiments import CONF, arguments, require_bench
from experiments.errors import UsageError, reading_input

require_bench()

import hydra  # noqa: E402
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper  # noqa: E402
from hydra.core.global_hydra import GlobalHydra  # noqa: E402
from hydra.core.hydra_config import HydraConfig  # noqa: E402
from hydra.core.override_parser.overrides_parser import OverridesParser  # noqa: E402
from hydra.errors import HydraException  # noqa: E402
from hydra.experimental.callback import Callback  # noqa: E402
from hydra.types import RunMode  # noqa: E402
from omegaconf import DictConfig, OmegaConf  # noqa: E402
from omegaconf.errors import OmegaConfBaseException  # noqa: E402

from experiments.harness import compiling, provenance  # noqa: E402
from experiments.harness.progress import say  # noqa: E402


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


def _roots(of_hydra: Any) -> list[Any]:
    return [
        Path(source.path) if source.schema == "file" else importlib.resources.files(source.path)
        for source in of_hydra.runtime.config_sources
        if source.schema == "file" or (source.schema == "pkg" and "hydra" not in source.path)
    ]


def _launcher(of_hydra: Any) -> str:
    return of_hydra.launcher._target_.rpartition(".")[2]


def _shares_cores(of_hydra: Any) -> bool:
    launcher = _launcher(of_hydra)
    parallel = launcher == "LocalLauncher" or (
        launcher == "JoblibLauncher" and of_hydra.launcher.n_jobs != 1
    )
    return (of_hydra.mode == RunMode.MULTIRUN and parallel) or provenance.shares_slurm_node()


class _Job(NamedTuple):
    settings: Any
    benchmark: Any
    cases: dict[str, Any]
    out: Path
    cache: Path


def _resolved(config: DictConfig) -> dict[str, Any]:
    from experiments.harness import settings

    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    written: Any = OmegaConf.to_container(own)
    settings.check_groups(written, {**_defaults(), "problem": {}, "budget": {"grid": None}})
    try:
        values: Any = OmegaConf.to_container(own, resolve=True)
    except OmegaConfBaseException as error:
        raise UsageError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    settings.as_mapping("grid", values["grid"] or {})
    for name, options in values["solver"].items():
        settings.as_mapping(f"solver.{name}", options)
    return values


def _checked_job(config: DictConfig, of_hydra: Any, swept: Sequence[str] = ()) -> _Job:
    """Check all that the user gave, and write nothing. `swept` has the job's own overrides."""
    from experiments.harness import folder, runner, settings

    roots = _roots(of_hydra)
    if config.problem is None:
        raise UsageError(f"choose an experiment with +exp=NAME: {', '.join(group('exp', roots))}")
    overridden = {text.lstrip("+~").partition("=")[0] for text in of_hydra.overrides.task}
    values = _resolved(config)
    solvers: Any = {
        name: OmegaConf.to_container(OmegaConf.merge(base, values["solver"].get(name, {})))
        for name, base in group("solver", roots).items()
    }
    if values["csv"]["per_day"] and "instances" not in overridden:
        values["instances"] = 10**6  # every day
    checked = settings.check(values, solvers, overridden)
    out = Path(str(values["out"])).expanduser()
    if of_hydra.mode == RunMode.MULTIRUN:
        folder.refuse_published(out)
        out = folder.of_job(out, checked.name, checked.digest()[:8], swept)
    folder.refuse_foreign(out)
    settings.refuse_unwritable("out", out)
    data, dataset_dir = (
        None if values[key] is None else Path(str(values[key])).expanduser()
        for key in ("data", "dataset_dir")
    )
    cache = settings.shared_cache(values)
    return _Job(checked, *runner.open_benchmark(checked, data, dataset_dir, cache), out, cache)


def _run(config: DictConfig, of_hydra: Any) -> None:
    from filelock import FileLock, Timeout

    from experiments.harness import runner
    from experiments.report import build

    with reading_input():
        job = _checked_job(config, of_hydra)
    is_sweep = of_hydra.mode == RunMode.MULTIRUN
    if shared := _shares_cores(of_hydra):
        say(
            "Warning: other jobs may share this machine's cores and caches, which spoils the "
            "timings. For times that count, use the default launcher, or hydra/launcher=slurm."
        )
    if "part/" in " ".join(of_hydra.overrides.task) and config.budget.grid == "quick":
        say("This is the quick budget. budget=paper has the counts of the published results.")
    job.out.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(job.out / ".lock", timeout=-1 if is_sweep else 10):
            runner.Runner(*job, shared).run()
            build.report([job.out], job.out, drawings=not is_sweep)
    except Timeout:
        raise UsageError(f"another run is writing to {job.out}; wait, or change out=") from None
    # In a sweep, a setting at which nothing passes is a finding, and the other jobs go on.
    if not is_sweep and (causes := runner.why_nothing_passed(job.out)):
        raise UsageError(f"no solve succeeded. {causes}")


def job(config: DictConfig) -> None:
    of_hydra = HydraConfig.get()
    try:
        _run(config, of_hydra)
    except (UsageError, OSError) as error:
        if of_hydra.mode == RunMode.MULTIRUN:
            raise
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("\nInterrupted. The same command resumes the run.", file=sys.stderr)
        sys.exit(130)


class SweepGuard(Callback):
    """Checks every job of a sweep before the first is launched, and says how to merge them."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        loader = GlobalHydra.instance().config_loader()
        swept = (config.hydra.sweeper.get("params") or {}).items()
        words = [*(f"{key}={value}" for key, value in swept), *config.hydra.overrides.task]
        parsed = OverridesParser.create(loader).parse_overrides(words)
        keys = {one.get_key_element() for one in parsed if one.is_sweep_override()}
        self._folders = []
        try:
            for overrides in BasicSweeper.split_arguments(parsed, None)[0]:
                one = loader.load_sweep_config(config, overrides)
                own = [word for word in overrides if word.partition("=")[0] in keys]
                with reading_input():
                    self._folders.append(_checked_job(one, one.hydra, own).out)
            for folder in self._folders:  # where each job will find its name
                folder.mkdir(parents=True, exist_ok=True)
        except (UsageError, OSError, HydraException) as error:
            sys.exit(f"Error: {error}")
        if _launcher(config.hydra) == "SlurmLauncher":
            print(
                f"Submitting {len(self._folders)} jobs of up to "
                f"{config.hydra.launcher.timeout_min} minutes. If one runs out of time for good, "
                "the same command resumes it.",
                file=sys.stderr,
            )

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        from experiments.harness import runner

        for parent in dict.fromkeys(folder.parent for folder in self._folders):
            say(f"To merge the sweep: python -m experiments.report {shlex.quote(str(parent))}")
        # Of two jobs with equal settings, only one has used its folder.
        used = (folder for folder in self._folders if any(folder.iterdir()))
        causes = list(map(runner.why_nothing_passed, used))
        if all(causes):
            sys.exit(f"Error: no solve succeeded in any job. {causes[0]}")


def _defaults() -> dict[str, Any]:
    keys: Any = OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml"))
    del keys["defaults"], keys["hydra"]
    return keys


def _valid_keys(roots: list[Path]) -> dict[str, Any]:
    """Return our settings, the config groups, and the keys that the user's own configs add."""
    budget = OmegaConf.to_container(group("budget", [CONF])["quick"])
    groups = [file.parent.name for root in roots for file in root.glob("*/*.yaml")]
    files = [file for root in roots[1:] for file in (*root.glob("*.yaml"), *root.glob("*/*.yaml"))]
    added = [key for file in files for key in re.findall(r"(?m)^\w+(?=:)", file.read_text())]
    return dict.fromkeys([*groups, *added, "hydra"]) | _defaults() | {"budget": budget}


def main() -> None:
    words = sys.argv[1:]
    keys = _valid_keys([CONF, *arguments.config_folders(words)])
    try:
        for word in words:
            arguments.check_key(word, keys)
    except UsageError as error:
        sys.exit(f"Error: {error}")
    if not {"--help", "-h", "--cfg", "-c", "--info", "-i", "--hydra-help"} & set(words):
        compiling.watch()
    is_sweep = bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(words))
    sys.argv[1:] = [arguments.quote(word, is_sweep) for word in words]
    hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(job)()


if __name__ == "__main__":
    main()
