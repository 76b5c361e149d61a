"""`nox` runs all that `make test` checks, in this environment; `nox -s install` tries installs."""

import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "wheel", "tests"]
nox.options.default_venv_backend = "none"
ROOT = Path(__file__).parent.resolve()

_LIBRARY_ONLY = """
import importlib.util, leaf
assert not any(map(importlib.util.find_spec, ["torch", "cvxpy", "hydra", "pandas"]))
result = leaf.solve(leaf.problems.Mvee([[0, 0], [1, 0], [0, 1]]))
assert result.status == "solved" and result.prox.startswith("learned"), result
"""
_TRAINING = """
import cvxpy as cp, leaf
problem = leaf.problems.LinearMpc([[1]], [[1]], [1], 2, lambda x, u: cp.norm(x) + cp.norm(u))
leaf.train([problem], width=2, samples=20)
"""


@nox.session
def lint(session: nox.Session) -> None:
    session.run(sys.executable, "-m", "ruff", "check", ".")
    session.run(sys.executable, "-m", "ruff", "format", "--check", ".")
    session.run(str(Path(sys.executable).with_name("lint-imports")), "--no-cache")


@nox.session
def types(session: nox.Session) -> None:
    session.run(sys.executable, "-m", "mypy")


@nox.session
def wheel(session: nox.Session) -> None:
    """Build a wheel from a copy of the tree, and require every file of the packages in it."""
    places = {"leaf": "leaf", "experiments": "experiments", "conf": "experiments/conf"}
    with tempfile.TemporaryDirectory() as name:
        tree, expected = Path(name, "tree"), set()
        for folder, place in places.items():
            litter = shutil.ignore_patterns("__pycache__", ".*")
            copy = shutil.copytree(ROOT / folder, tree / folder, ignore=litter)
            files = filter(Path.is_file, copy.rglob("*"))
            expected |= {f"{place}/{file.relative_to(copy).as_posix()}" for file in files}
        for file in "pyproject.toml", "README.md", "LICENSE":
            shutil.copy(ROOT / file, tree)
        options = "--wheel", "--no-isolation", "--outdir", name
        session.run(sys.executable, "-m", "build", *options, str(tree), silent=True)
        with zipfile.ZipFile(next(Path(name).glob("*.whl"))) as built:
            packed = {file for file in built.namelist() if ".dist-info/" not in file}
    if packed != expected:
        session.error(f"the wheel and the tree differ in {', '.join(sorted(packed ^ expected))}")


@nox.session
def tests(session: nox.Session) -> None:
    # Compiling takes as long as testing, and is quicker when no two processes repeat it.
    session.run(sys.executable, "-m", "leaf.precompile")
    session.run(sys.executable, "-m", "compileall", "-q", "leaf", "experiments")
    # The files keep the order that tests/conftest.py gives them.
    workers = "-n", "2", "--dist", "loadfile", "--no-loadscope-reorder"
    session.run(sys.executable, "-m", "pytest", *workers, *session.posargs)


@nox.session
def commands(session: nox.Session) -> None:
    """Type each experiment's plain command, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, session.chdir(folder):
        for config in sorted((ROOT / "conf" / "exp").glob("*.yaml")):
            session.run(sys.executable, "-m", "experiments.run", f"+exp={config.stem}")
            assert Path("outputs", config.stem, "report.html").exists()


@nox.session(venv_backend="venv", reuse_venv=True)
def applications(session: nox.Session) -> None:
    """Run libraries that are built on CVXPY with solver="LEAF", in an environment of their own."""
    libraries = "cvxportfolio==1.5.1", "skfolio==1.12.2", "PyPortfolioOpt==1.6.0"
    session.install("-c", "constraints.txt", "-e", ".[cvxpy]", "pytest", *libraries)
    session.run("python", "-m", "leaf.precompile")
    session.run("pytest", "--noconftest", "tests/applications/test_portfolios.py", *session.posargs)
    session.run("python", "tests/applications/time_back_tests.py")


@nox.session
@nox.parametrize("source", ["wheel", "git"])
def install(session: nox.Session, source: str) -> None:
    """Install the last commit into a new, read-only environment, and run it from elsewhere."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environment, work = folder / "venv", folder / "work"
        python = str(environment / "bin" / "python")
        pip = python, "-m", "pip", "install", "--quiet", "-c", str(ROOT / "constraints.txt")
        session.run(sys.executable, "-m", "venv", str(environment))
        origin = f"git+{ROOT.as_uri()}"
        if source == "wheel":
            session.run("git", "clone", "--quiet", str(ROOT), str(folder / "clone"))
            session.run(
                sys.executable, "-m", "build", "-o", name, str(folder / "clone"), silent=True
            )
            origin = next(folder.glob("*.whl")).as_uri()
        work.mkdir()
        with session.chdir(work):
            session.run(*pip, origin)
            session.run(python, "-c", _LIBRARY_ONLY)
            hint = session.run(python, "-m", "experiments.run", silent=True, success_codes=[1])
            assert "leaf-admm[bench]" in str(hint), hint

            session.run(*pip, "leaf-admm[bench]")  # adds the extra to the installed package
            # Permissions do not bind root, so the files are compared as well.
            before = {path for path in environment.rglob("*") if "__pycache__" not in path.parts}
            session.run("chmod", "-R", "a-w", str(environment))
            try:
                session.run(python, "-m", "experiments.run", "+exp=mvee")
                session.run(python, "-c", _TRAINING)
            finally:
                session.run("chmod", "-R", "u+w", str(environment))
            assert before == {p for p in environment.rglob("*") if "__pycache__" not in p.parts}
            assert (work / "outputs" / "mvee" / "report.html").exists()
