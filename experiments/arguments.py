"""What is done to the command line's words before Hydra reads them."""

import itertools
import re
from pathlib import Path
from typing import Any

from experiments.errors import UsageError


def config_folders(words: list[str]) -> list[Path]:
    """Return the folders of the user's own configs, in each way that Hydra takes them."""
    flags, found = ("--config-dir", "-cd", "--config-path", "-cp"), []
    for word, following in itertools.pairwise([*words, ""]):
        key, _, value = word.partition("=")
        if key in flags:
            found.append(value or following)
        elif key.lstrip("+") == "hydra.searchpath":
            found += re.findall(r"file://([^,\]'\"]+)", value)
    return list(map(Path, found))


def check_key(argument: str, keys: dict[str, Any]) -> None:
    """Name the valid keys for a mistyped one, which Hydra does not."""
    match = re.match(r"\+*(\w+)(?:\.(\w+))?=(.*)", argument)
    if not match:
        return
    key, inner, value = match.groups()
    if key == "solver" and not inner and not value.startswith("{"):
        raise UsageError(
            f"choose solvers with solvers=[{value.strip('[]')}]; solver only changes their "
            "options, as in +solver.clarabel.settings.equilibrate_enable=true"
        )
    is_nested = bool(inner) and key in ("model", "csv", "budget")
    name, valid = (inner, keys[key]) if is_nested else (key, keys)
    if name not in valid:
        typed = argument.partition("=")[0].lstrip("+")
        raise UsageError(f"there is no setting {typed!r}; valid: {', '.join(sorted(valid))}")


def quote(argument: str, is_sweep: bool) -> str:
    """Let a path or a column's header be any text, though Hydra gives meaning to , ( [ ${ and more.

    `out` alone keeps interpolation, as in out=outputs/${name}-${seed}.
    """
    key, _, value = argument.partition("=")
    sweep = is_sweep and "," in value
    is_list = re.fullmatch(r"\[.*,.*\]", value) and re.fullmatch(r"csv\.\w+_column", key)
    if is_list or (key == "csv.columns" and value.startswith("[")):
        if set(value) & set("'\""):
            return argument
        names = (name.strip() for name in value[1:-1].split(","))
        return f"{key}=[{','.join(name if name.isdigit() else repr(name) for name in names)}]"
    is_path = key in ("data", "out", "cache_dir", "dataset_dir", "csv.pv_path", "csv.price_path")
    is_text = re.fullmatch(r"csv\.(\w+_column|start|end|sheet)", key) and not value.isdigit()
    if not (is_path or is_text) or sweep or value in ("null", ""):
        return argument
    if value[0] == value[-1] in "'\"":
        value = value[1:-1]
    if key != "out":
        value = re.sub(r"(\\*)\$\{", lambda m: 2 * m[1] + "\\${", value)
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), value)
    return f"{key}='{escaped}'"


_CSV_OPTION = re.compile(
    r"(?<![\w.'/])(?:(?:load|pv|time|energy_rate|export_rate)_column|pv_path|no_pv|pv_kwp|step_h|"
    r"day_first|price_path|(?:fill|cumulative|start|end|unit|decimal|sheet|columns)(?==)|"
    r"(?:^|(?<=: ))(?:cumulative|unit|decimal|encoding|columns|fill)(?= (?:is|has|must|')))"
    r"(?![\w.'])"
)


def as_typed(message: str) -> str:
    """Return a reader's message with its options spelt as on the command line."""
    message = _CSV_OPTION.sub(r"csv.\g<0>", message)
    message = re.sub(r"(csv\.\w+=)(True|False)", lambda found: found[0].lower(), message)
    return re.sub(r"csv\.columns=\[\.\.\.\]", r"'\g<0>'", message)
