"""Break the check in every small way, and show that its tests notice: make test-mutants

A mutant is one function with one clause dropped or changed: of `leaf/general/check`, of the atoms'
conjugates, or of those that decide whether a problem is an earlier one's. mutmut passes over
decorated functions, and a tool that edits files would compile LEAF anew for each mutant. So the
check runs interpreted, and a mutant is swapped in as a code object.
"""

import ast
import copy
import importlib
import inspect
import os
import pkgutil
import signal
import subprocess
import sys
import textwrap
import tomllib
import types
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
REASONS = tomllib.loads((HERE / "equivalent_mutants.toml").read_text())
EQUIVALENT = {name for names in REASONS.values() for name in names}
SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Pow: ast.Mult,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.In: ast.NotIn,
    ast.Is: ast.IsNot,
    ast.IsNot: ast.Is,
}
NOT_NUMBERS = "COST", "BALL", "EPIGRAPH", "ATOMS", "_SQUARES", "_WITH_EDGE"
TRUE, FALSE = ast.Constant(True), ast.Constant(False)


def replacements(node, is_key):
    """Yield what may stand in a node's place."""
    match node:
        case ast.AugAssign() | ast.Expr(value=ast.Call()):
            yield ast.Pass()
        case ast.Assign(targets=[ast.Attribute() | ast.Subscript()]):
            yield ast.Pass()
        case ast.If():
            yield from (ast.If(test, node.body, node.orelse) for test in (TRUE, FALSE))
        case ast.IfExp():
            yield from (node.body, node.orelse)
        case ast.BoolOp():
            for k in range(len(node.values)):
                rest = node.values[:k] + node.values[k + 1 :]
                yield ast.BoolOp(node.op, rest) if len(rest) > 1 else rest[0]
        case ast.BinOp() if type(node.op) in SWAPS:
            yield from (
                ast.BinOp(node.left, SWAPS[type(node.op)](), node.right),
                node.left,
                node.right,
            )
        case ast.Compare(ops=[one]) if type(one) in SWAPS:
            yield ast.Compare(node.left, [SWAPS[type(one)]()], node.comparators)
            yield TRUE
        case ast.Compare(ops=[first, second], comparators=[middle, last]):
            yield from (
                ast.Compare(node.left, [first], [middle]),
                ast.Compare(middle, [second], [last]),
            )
        case ast.UnaryOp():
            yield node.operand
        case ast.Call() if ast.unparse(node.func) in ("abs", "np.abs", "min", "max", "np.maximum"):
            yield from (one for one in node.args if not isinstance(one, ast.GeneratorExp))
        case ast.Call(func=ast.Attribute(attr="all" | "any" as word)):
            other = ast.Attribute(node.func.value, {"all": "any", "any": "all"}[word], ast.Load())
            yield ast.Call(other, [], node.keywords)
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=float(value)):
            yield ast.Constant(10 * value or 1.0)
        case ast.Name(id=name) if name.isupper() and name not in NOT_NUMBERS:  # a tolerance
            yield ast.BinOp(ast.Constant(100.0), ast.Mult(), node)
        case ast.Tuple(ctx=ast.Load()) if is_key:  # a part of the key is left out
            for k in range(len(node.elts)):
                yield ast.Tuple(node.elts[:k] + node.elts[k + 1 :], ast.Load())


def mutants(function):
    """Yield each mutant's name and code."""
    (tree,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    tree.decorator_list, seen = [], {}
    for node in ast.walk(tree):
        if isinstance(node, ast.AnnAssign):
            node.annotation = ast.Constant(None)
    nodes = [node for statement in tree.body for node in ast.walk(statement)]
    for node in nodes:
        for new in replacements(node, function.__module__.endswith("reading")):
            changed = ast.fix_missing_locations(copy.deepcopy(tree, {id(node): copy.deepcopy(new)}))
            module = compile(ast.Module([changed], []), function.__code__.co_filename, "exec")
            (code,) = (one for one in module.co_consts if isinstance(one, types.CodeType))
            before, after = (ast.unparse(one).splitlines()[0] for one in (node, new))
            name = (
                f"{function.__module__.rpartition('.')[2]}.{function.__name__}: {before} -> {after}"
            )
            seen[name] = seen.get(name, 0) + 1
            yield name + f" ({seen[name]})" * (seen[name] > 1), code


def interpret_the_check():
    """Return the functions to mutate, after making them call each other in Python."""
    packages = [importlib.import_module(f"leaf.general.{name}") for name in ("check", "atoms")]
    modules = [
        importlib.import_module(found.name)
        for package in packages
        for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    ]
    functions = {}
    for module in modules:
        for name, value in vars(module).copy().items():
            plain = inspect.unwrap(getattr(value, "py_func", value)) if callable(value) else None
            if not inspect.isfunction(plain) or "<locals>" in plain.__qualname__:
                continue
            is_conjugate = name.endswith("_conjugate") or name.startswith("bar_")
            if plain.__module__.startswith("leaf.general.check") or is_conjugate:
                functions[plain] = None
                if hasattr(value, "py_func"):
                    setattr(module, name, plain)
        if ".check." in module.__name__ and hasattr(module, "arguments"):
            module.arguments = module.arguments.py_func  # compiled code cannot return a slice
    return list(functions)


def of_recognition():
    """Return the key, and the guard with all that sets its limits."""
    from leaf.drop_in import memory, reading, template

    guard, copier = template.Guard, template._Copier
    key = reading._read, reading.value_in, reading._pattern, reading._attributes
    describers = reading._describer, reading._comparable, memory.recall
    guards = guard.allows, guard.finds_copies_equal, copier.guard, copier._parameter
    return [*key, *describers, *guards]


class Mutating:
    """A pytest plug-in that runs the tests once as they are, and then once for each mutant."""

    def __init__(self, functions, wanted):
        self.functions = [f for f in functions if wanted in f"{f.__module__}.{f.__name__}"]
        self.survivors, self.count = [], 0

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session):
        calls = [
            (item.obj, getattr(getattr(item, "callspec", None), "params", {}))
            for item in session.items
        ]
        np.seterr(all="ignore")
        for test, arguments in calls:
            test(**arguments)
        for function in self.functions:
            for name, code in mutants(function):
                self.count += 1
                if self.survives(function, code, calls):
                    self.survivors.append(name)
        return True

    def survives(self, function, code, calls):
        """A mutant may hang or crash, so each gets a process."""
        if not (child := os.fork()):
            try:
                signal.alarm(20)
                function.__code__ = code
                own = function.__module__.rpartition(".")[2]
                for test, arguments in sorted(
                    calls, key=lambda call: own not in call[0].__module__
                ):
                    test(**arguments)
                os._exit(0)
            finally:
                os._exit(1)
        return os.waitpid(child, 0)[1] == 0


def run(functions, tests):
    plugin = Mutating(functions, "".join(sys.argv[1:]))
    failed = pytest.main(["-qq", "-s", "-p", "no:faulthandler", str(tests)], [plugin])
    return failed, plugin.count, plugin.survivors


if __name__ == "__main__":
    os.environ["LEAF_BACKGROUND_COMPILE"] = "0"
    # The tests compile what they call, which they could not once the check is interpreted.
    subprocess.run([sys.executable, "-m", "pytest", "-qq", str(HERE / "check")], check=True)
    first = run(of_recognition(), HERE.parent / "drop_in" / "test_key.py")
    second = run(interpret_the_check(), HERE / "check")
    failed, count, survivors = (one + other for one, other in zip(first, second, strict=True))
    unexplained = [name for name in survivors if name not in EQUIVALENT]
    stale = [] if sys.argv[1:] else sorted(EQUIVALENT - set(survivors))
    print(*(f"survives: {name}" for name in unexplained), sep="\n")
    print(*(f"listed, but does not survive: {name}" for name in stale), sep="\n")
    print(f"{count} mutants, {len(survivors)} survive, {len(unexplained)} unexplained")
    sys.exit(bool(failed or unexplained or stale or not count))
