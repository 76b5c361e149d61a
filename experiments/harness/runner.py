"""One run, from settings to stored rows: train, then reference, calibrate and measure each case."""

import datetime
import inspect
import re
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import leaf
from experiments import store
from experiments.arguments import as_typed
from experiments.errors import UsageError, reading_input
from experiments.harness import cache, folder, provenance
from experiments.harness.guards import Guards
from experiments.harness.measuring import Bench, Entrant, context_of
from experiments.harness.progress import counted, say
from experiments.harness.settings import (
    CALIBRATED,
    HARNESS_KEYS,
    STATED,
    Settings,
    builds,
    code_digest,
    digest,
    harness_option,
    keywords,
    locate,
    solver_options,
)
from experiments.harness.worker import CallError, OverrunError, Worker
from experiments.problems.base import Benchmark
from leaf._files import write_atomically

#: Compiling or training may take this long, whatever the limit on a solve.
_WARM_UP_S = 900
#: A solver has used several cores if its CPU time is this multiple of so many ms of wall time.
_MANY_CORES, _LEAST_LOAD_MS = 1.2, 20.0


def open_benchmark(
    settings: Settings, data: Path | None, dataset_dir: Path | None, cache_folder: Path
) -> tuple[Benchmark, dict[str, Any]]:
    """Return the benchmark, and its sizes by case name. A bad size or file is a ValueError."""
    benchmark = _build(settings.problem, "problem")
    for name, config in settings.solvers.items():
        _build(config, f"solver {name}", check_only=True)
    if settings.model.get("net") and not benchmark.has("paper_problem"):
        raise ValueError("model.net needs a problem that has a paper_problem, such as +exp=hub")
    if settings.dataset is not None:
        benchmark.use_dataset(settings.dataset, dataset_dir, cache_folder)
        benchmark.instance(max(settings.sizes), 0, 0, "test")
    if data is None or settings.data is None:
        return benchmark, {benchmark.case(size): size for size in settings.sizes}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            size = benchmark.use_file(data, settings.data["options"])
        except ValueError as error:
            raise ValueError(as_typed(str(error))) from None
        except TypeError as error:
            raise ValueError(f"a csv option does not apply to this experiment: {error}") from None
    for warning in caught or ():
        say(f"Note: {as_typed(str(warning.message))}")
    return benchmark, {" ".join(f"file {data.name}".split()): size}


def _build(config: dict[str, Any], what: str, check_only: bool = False) -> Any:
    target = locate(config)
    valid = [name for name in inspect.signature(target).parameters if name != "context"]
    if unknown := keywords(config).keys() - {*valid, *(HARNESS_KEYS if check_only else ())}:
        raise ValueError(
            f"{what} has no option {min(unknown)!r}; valid: {', '.join(valid) or 'none'}"
        )
    return None if check_only else target(**keywords(config))


def why_nothing_passed(out: Path) -> str:
    """Return each solver's usual failure if the run has no successful row, and else nothing."""
    rows = store.load_run(out).rows
    if (rows.status == "ok").any():
        return ""
    causes = []
    for solver, own in rows.groupby("solver", sort=False):
        status, note = own.value_counts(["status", "note"]).index[0]
        causes.append(f"{solver}: {status}" + f" ({note})" * bool(note))
    return "; ".join(causes) or "limits and stop= leave no solver anything to run"


class Runner:
    """Fills in whatever a run's folder still lacks, so that a rerun is a resume."""

    def __init__(
        self,
        settings: Settings,
        benchmark: Benchmark,
        cases: dict[str, Any],
        out: Path,
        cache_folder: Path,
        shares_cores: bool,
    ) -> None:
        self.settings, self.benchmark, self.cases = settings, benchmark, cases
        self.out, self.cache = out, cache_folder
        machine = provenance.machine() | {"shares_cores": shares_cores}
        code = code_digest(
            settings.problem, *settings.solvers.values(), *filter(None, [settings.model.get("net")])
        )
        key = digest(settings.digest(), code, machine)
        if moved := folder.set_aside(out, key):
            say(f"{out} held a run with other settings, code or machine; it is now in {moved}")
        if not (out / store.MANIFEST).exists():
            date = datetime.date.today().isoformat()
            store.write_manifest(
                out,
                {
                    "key": key,
                    "settings": settings.to_json(),
                    "cases": list(cases),
                    "provenance": machine | {"commit": provenance.commit(), "date": date},
                    "models": {},
                    "paper_models": {},
                    "tolerances": {},
                    "builds": {},
                    "prepared": {},
                    "cut_short": {},
                    "cores_used": {},
                    "warm_up_s": {},
                    "plateaus": {},
                    "exhibits": {},
                    "rows": None,
                },
            )
        stored = folder.reopen(out)
        self.manifest = stored.manifest
        if self.manifest["settings"]["baseline"] != settings.baseline:
            self.manifest["settings"]["baseline"] = settings.baseline
            self._save()
        self._done = set(stored.rows[list(store.KEY)].itertuples(index=False, name=None))
        self._guards = Guards(settings.budget)
        for row in stored.rows.fillna({"time_ms": 0.0}).itertuples():
            self._guards.add_times(row.case, row.solver, row.instance, [row.time_ms])
        self._warm: dict[Entrant, tuple[int, str]] = {}
        self._loads: dict[Entrant, Any] = {}
        self._has_measured = False

    def run(self) -> None:
        if self.manifest["rows"] is not None:
            say(f"{self.out} already holds this run, complete; rebuilding its report")
            return
        if self._done:
            say(f"Resuming {self.out}, which has {len(self._done)} rows")
        if self.benchmark.own:
            self._solve_own_file()
        counts = (f"{self._count(case):,} of {case}" for case in self.cases)
        say(f"Instances of {self.settings.name}: {', '.join(counts)}.")
        models = {case: self._models(case, size) for case, size in self.cases.items()}
        self._worker = Worker(Bench(self.settings, self.benchmark, self.cases, models, self.cache))
        try:
            for case in self.cases:
                self._measure_case(case)
            if self._has_measured or not self.manifest.get("has_exhibits"):
                self._record_exhibits()
        finally:
            self._worker.close()
        self.manifest |= {"rows": len(self._done), "has_exhibits": True}
        self._save()

    def _save(self) -> None:
        store.write_manifest(self.out, self.manifest)

    def _solve_own_file(self) -> None:
        with reading_input():
            result, table, exhibits = self.benchmark.own_solution(min(self.settings.gaps))
        write_atomically(self.out / "solution.csv", store.csv_text(table))
        self.manifest["exhibits"].update(exhibits)
        self._save()
        for line in self.benchmark.describe_own(result):
            say(line)
        say(
            f"Solution: {result.status}, objective {result.objective:.8g}, proved gap "
            f"{result.gap_pct:.2g}%; written to {self.out / 'solution.csv'}"
        )

    def _entrants(self, case: str, name: str) -> list[Entrant]:
        sides = dict.fromkeys(stop in STATED for stop in self.settings.stops_of(case, name))
        return [Entrant(case, name, as_stated) for as_stated in sides]

    def _models(self, case: str, size: Any) -> dict[bool, leaf.Model | None]:
        """Train the models that the case's solvers need: the PaperProblem's, and the other."""
        s, kinds = self.settings, set()
        for name, config in s.solvers.items():
            kind, options = locate(config), solver_options(config, s.name, case)
            if kind.needs_model(options, self.benchmark):
                for who in self._entrants(case, name):
                    context = context_of(s, self.benchmark, size, who.as_stated)
                    kinds.add(kind.takes_paper_problem(options, context))
        with reading_input():
            models = cache.trained_models(self.cache, s, self.benchmark, size, kinds)
        for is_plain, model in models.items():
            if model is not None:
                self._keep(model, case, is_plain)
        return models

    def _keep(self, model: leaf.Model, case: str, is_plain: bool) -> None:
        """The manifest names the file before it is written, so that a file is known to be ours."""
        name = re.sub(r"[^\w.=]+", "_", case) + "-paper-problem" * is_plain
        file = f"{store.MODELS}/{name}.json"
        if (self.out / file).exists() and file not in store.model_files(self.manifest):
            raise UsageError(f"{self.out / file} is not from this run, and would be overwritten")
        facts = {"file": file, "rho": model.rho, "lipschitz": model.lipschitz, **model.report}
        self.manifest["paper_models" if is_plain else "models"][case] = facts
        self._save()
        model.save(self.out / file, overwrite=True)

    def _count(self, case: str) -> int:
        s, available = self.settings, self.benchmark.count(self.cases[case])
        if self.benchmark.own:
            available = len(self.benchmark.own_parts) or 1
        counts = (s.most_instances(case, name) for name in s.solvers if s.stops_of(case, name))
        return int(min(available, max(counts, default=0)))

    def _measure_case(self, case: str) -> None:
        s, count = self.settings, self._count(case)
        entrants = [who for name in s.solvers for who in self._entrants(case, name)]
        for index in counted(f"{s.name} {case}", count):
            # Solvers take turns on each instance, in a rotating order, so drift hits all alike.
            turn = index % len(entrants)
            order = entrants[turn:] + entrants[:turn]
            pending = {who: wanted for who in order if (wanted := self._wanted(who, index))}
            unjudged, note = self._confirm(case, index) if pending else ([], "")
            for who, wanted in pending.items():
                if left_out := [pair for pair in wanted if pair[1] in unjudged]:
                    self._add(who, index, left_out, status="no_reference", note=note)
                if rest := [pair for pair in wanted if pair[1] not in unjudged]:
                    self._measure(who, index, rest)
        self._save()
        if case == next(iter(self.cases)):
            self._record_plateaus(case, count)

    def _confirm(self, case: str, index: int) -> tuple[Sequence[float], str]:
        """Have the instance's optimum found, and return the gaps that it cannot judge, and why."""
        try:
            too_tight, guesses = self._worker.call(_WARM_UP_S, "reference", case, index)
        except CallError as error:
            return self.settings.gaps, str(error)
        self._note_guesses(case, index, guesses)
        return too_tight, "two methods do not agree on the optimum closely enough for this gap"

    def _note_guesses(self, case: str, index: int, passed: list[bool]) -> None:
        """Keep a letter for each instance and gap: y if the first guess passes, n if not."""
        if passed:
            marks = self.manifest.setdefault("guesses", {}).setdefault(case, [""] * len(passed))
            for k, is_within in enumerate(passed):
                marks[k] = marks[k][:index].ljust(index, "?") + "ny"[is_within]

    def _wanted(self, who: Entrant, index: int) -> list[tuple[str, float]]:
        """Return the (stop, gap) pairs that the solver still owes on this instance."""
        s, (case, name, as_stated) = self.settings, who
        is_unavailable = self._warm.get(who, (0, ""))[1]
        if is_unavailable or index >= s.most_instances(case, name):
            return []
        stops = [stop for stop in s.stops_of(case, name) if (stop in STATED) == as_stated]
        pairs = [(stop, gap) for stop in stops for gap in s.gaps]
        pairs = [pair for pair in pairs if (case, index, name, *pair) not in self._done]
        if pairs and (
            limit := self._guards.reached(case, name, index, self._option(who, "in_paper"))
        ):
            self.manifest["cut_short"].setdefault(case, {}).setdefault(name, limit)
            return []
        return pairs

    def _option(self, who: Entrant, key: str) -> Any:
        return harness_option(self.settings.solvers[who.name], self.settings.name, who.case, key)

    def _fastest_build(self, who: Entrant, limit_s: float) -> str | None:
        """Time the solver's builds once for each case, and record their times in ms."""
        s = self.settings
        allowed = builds(s.solvers[who.name], s.name, who.case, who.as_stated)
        if len(allowed) < 2:
            return next(iter(allowed), None)
        stored = self.manifest["builds"].setdefault(who.case, {})
        if not stored.get(who.key):
            stored[who.key] = self._worker.call(limit_s, "time_builds", who)
            self._save()
        return min(stored[who.key], key=stored[who.key].get, default=None)

    def _ready(self, who: Entrant) -> str:
        """Warm the solver up in the current worker, and return why it is unavailable, if it is."""
        generation, reason = self._warm.get(who, (-1, ""))
        if generation != self._worker.generation and not reason:
            start = time.perf_counter()
            limit = max(self.settings.budget.instance_limit_s, 0 if generation >= 0 else _WARM_UP_S)
            limit = self._option(who, "limit_s") or limit
            build = self._fastest_build(who, limit)
            reason, prepared = self._worker.call(limit, "warm_up", who, build)
            if prepared:
                self.manifest["prepared"].setdefault(who.case, {})[who.name] = prepared
            self._warm[who] = self._worker.generation, reason
            self.manifest["warm_up_s"].setdefault(who.name, round(time.perf_counter() - start, 2))
        return reason

    def _measure(self, who: Entrant, index: int, wanted: list[tuple[str, float]]) -> None:
        limit = self._option(who, "limit_s") or self.settings.budget.instance_limit_s
        try:
            if reason := self._ready(who):
                self._add(who, index, wanted, status="unavailable", note=reason)
                return
            stored = self.manifest["tolerances"].setdefault(who.case, {})
            if any(stop in CALIBRATED for stop, _ in wanted) and who.key not in stored:
                allowed = 2 * limit + self.settings.budget.calibration_s
                stored[who.key] = list(self._worker.call(allowed, "tolerances", who).items())
                self._save()
            tolerances, start = dict(stored.get(who.key, ())), time.monotonic()
            rows, load = self._worker.call(limit, "measure", who, index, wanted, tolerances)
            self._guards.add_work(who.case, who.name, time.monotonic() - start)
        except OverrunError as error:
            self._add(who, index, wanted, status="timeout", time_ms=1e3 * limit, note=str(error))
        except CallError as error:
            self._add(who, index, wanted, status="error", note=str(error))
        else:
            self._add(who, index, wanted, rows)
            self._note_load(who, load)
            self._has_measured = True

    def _note_load(self, who: Entrant, load: tuple[float, float]) -> None:
        """Record a solver whose CPU time is above its wall time, as it had more than one thread."""
        cpu_ms, wall_ms = self._loads[who] = np.add(self._loads.get(who, 0.0), load)
        if wall_ms > _LEAST_LOAD_MS and cpu_ms > _MANY_CORES * wall_ms:
            used = self.manifest["cores_used"].setdefault(who.case, {})
            if who.name not in used:
                say(f"Warning: {who.name} uses more than one core on {who.case}.")
            used[who.name] = round(float(cpu_ms / wall_ms), 1)

    def _add(
        self,
        who: Entrant,
        index: int,
        wanted: list[tuple[str, float]],
        measured: list[dict[str, Any]] | None = None,
        **failure: Any,
    ) -> None:
        keys = [(who.case, index, who.name, *pair) for pair in wanted]
        rows = [
            {"problem": self.settings.name, **dict(zip(store.KEY, key, strict=True)), **columns}
            for key, columns in zip(keys, measured or [failure] * len(keys), strict=True)
        ]
        store.append_rows(self.out, rows)
        self._done.update(keys)
        self._guards.add_times(who.case, who.name, index, [row.get("time_ms", 0.0) for row in rows])

    def _optional(self, who: Entrant | None, method: str, *arguments: Any) -> Any:
        """Call the worker for something beside the rows; a failure is noted and gives None."""
        try:
            if who is None:
                return self._worker.call(_WARM_UP_S, method)
            if not self._ready(who):
                limit = self.settings.budget.instance_limit_s
                return self._worker.call(limit, method, who, *arguments)
        except CallError as error:
            say(f"Note: no {method} for {who.name if who else 'this run'}: {error}")
        return None

    def _in_long_runs(self, case: str) -> list[Entrant]:
        """Return the solvers of the long runs. Those follow stop=paper, if the run has it."""
        s = self.settings
        entrants = (who for name in s.solvers for who in self._entrants(case, name))
        return [
            who
            for who in entrants
            if who.as_stated == s.is_as_stated and s.most_instances(case, who.name)
        ]

    def _record_plateaus(self, case: str, count: int) -> None:
        for who in self._in_long_runs(case):
            if who.name in self.manifest["plateaus"] or self.benchmark.own:
                continue
            records = []
            for index in range(min(count, self.settings.budget.plateau_instances)):
                if (record := self._optional(who, "plateau", index)) is None:
                    break
                records.append(record)
            if records:
                self.manifest["plateaus"][who.name] = records
                self._save()

    def _record_exhibits(self) -> None:
        exhibits, case = self.manifest["exhibits"], next(iter(self.cases))
        exhibits.update(self._optional(None, "exhibits") or {})
        if self.benchmark.traced and not self.benchmark.own:
            traces = {who.name: self._optional(who, "trace") for who in self._in_long_runs(case)}
            exhibits["traces"] = {name: points for name, points in traces.items() if points}
