"""Where and with what a run was made."""

import contextlib
import importlib.metadata
import os
import platform
import re
import subprocess
from pathlib import Path
from typing import Any

import leaf

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "torch",
    "cvxpy",
    "clarabel",
    "scs",
    "cyipopt",
    "cyipopt-wheels",
    "mosek",
    "osqp",
    "piqp",
    "daqp",
    "qoco",
    "casadi",
    "highspy",
)


def processor(description: Path = Path("/proc/cpuinfo")) -> str:
    """Name the processor with its generation, as a virtual machine calls them all "AMD EPYC"."""
    facts: dict[str, str] = {}
    with contextlib.suppress(OSError):
        for line in description.read_text().splitlines():
            key, _, value = line.partition(":")
            facts.setdefault(key.strip(), value.strip())
    name = facts.get("model name") or platform.processor() or platform.machine()
    if "cpu family" in facts and "model" in facts:
        return f"{name} (family {facts['cpu family']}, model {facts['model']})"
    return name


def machine() -> dict[str, Any]:
    """Return what must be the same for two timings to be comparable."""
    versions = {"python": platform.python_version(), "leaf-admm": leaf.__version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    system = f"{platform.system()} {platform.machine()}"
    return {
        "cpu": processor(),
        "cores": os.cpu_count(),
        "threads": 1,
        "system": system,
        "versions": versions,
    }


def shares_slurm_node() -> bool:
    """Return whether this is a SLURM job that holds only some of its node's cores."""
    if "SLURM_JOB_ID" not in os.environ:
        return False
    held = re.match(r"\d*", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    return int((held and held[0]) or 0) < (os.cpu_count() or 1)


def commit() -> str:
    """Return the checkout's commit, or say that the code does not run from one."""
    root = Path(__file__).parents[2]
    if not (root / ".git").exists():
        return "none (installed package)"

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=root, text=True).strip()

    try:
        changed = git("status", "--porcelain", "leaf", "experiments", "conf")
        return git("rev-parse", "--short=12", "HEAD") + (" with local changes" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
