"""Random trees that come back with one thing changed, judged in CVXPY's own terms.

Run as a script with the arguments `0 2000`, this tallies those seeds.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

from leaf.drop_in import memory
from leaf.general.compiler.original import nodes
from tests.general.test_trees import Tree, judged, reference

NUMBERS = {
    "sign": lambda value: -value,
    "zero": lambda value: 0.0,
    "nonzero": lambda value: value + 0.7,
    "infinity": lambda value: np.copysign(np.inf, value),
}


def with_a_number(change):
    def changed(node, tree, rng):
        if isinstance(node, cp.Constant | cp.Parameter) and isinstance(node.value, np.ndarray):
            value = node.value.copy()
            place = rng.integers(value.size)
            value.flat[place] = change(value.flat[place])
            return cp.Constant(value)

    return changed


def with_an_axis(node, tree, rng):
    if getattr(node, "axis", None) is not None and len(set(node.args[0].shape)) == 1:
        data = [1 - node.axis if one is node.axis else one for one in node.get_data()]
        is_plain = node.args[0].ndim == 2 and type(node).__name__ != "PnormApprox"
        return type(node)(*node.args, *data) if is_plain else None
    if type(node).__name__ == "reshape":
        return cp.reshape(node.args[0], node.shape, "C" if node.order == "F" else "F")


def with_a_slice(node, tree, rng):
    if type(node).__name__ == "index" and node.args[0].ndim == 1:
        return node.args[0][::-1][node._orig_key] if node.shape else node.args[0][-2]


def with_a_power(node, tree, rng):
    match type(node).__name__:
        case "PowerApprox":
            return cp.power(node.args[0], {2: 4, 4: 2}.get(float(node.p.value), node.p.value * 1.2))
        case "PnormApprox" if node.axis is None:
            return cp.pnorm(node.args[0], float(node.p) * 1.2)
        case "huber":
            return cp.huber(node.args[0], node.M.value / 2)


def with_bounds(node, tree, rng):
    if isinstance(node, cp.Variable):
        attributes = node.attributes | {"bounds": [[-0.5, -np.inf, 0.05][rng.integers(3)], 0.9]}
        twin = cp.Variable(node.shape, name=node.name(), **attributes)
        tree.known[twin] = tree.known[node]
        return twin


def with_another_variable(node, tree, rng):
    for place, argument in enumerate(node.args if isinstance(node, cp.Expression) else ()):
        others = [one for one in tree.known if one.shape == argument.shape and one is not argument]
        if isinstance(argument, cp.Variable) and others:
            return node.copy([*node.args[:place], others[0], *node.args[place + 1 :]])


CHANGES = {name: with_a_number(change) for name, change in NUMBERS.items()} | {
    "axis": with_an_axis,
    "slice": with_a_slice,
    "power": with_a_power,
    "bounds": with_bounds,
    "variable": with_another_variable,
}


def replaced(node, stand_ins):
    if id(node) not in stand_ins:
        arguments = [replaced(argument, stand_ins) for argument in node.args]
        copy = node.copy(arguments) if arguments else node
        if getattr(node, "keepdims", False) and copy.shape != node.shape:  # which CVXPY forgets
            copy = type(node)(*arguments, axis=node.axis, keepdims=True)
        stand_ins[id(node)] = copy
    return stand_ins[id(node)]


def rebuilt(seed, step, change=None):
    """Return the tree anew, with the same half of its constants moved a little at every step."""
    tree, rng, chooser = (
        Tree(seed),
        np.random.default_rng([seed, step]),
        np.random.default_rng(seed),
    )
    roots, stand_ins = [tree.problem.objective, *tree.problem.constraints], {}
    every = list(nodes(roots.copy()))
    for node in every:
        if isinstance(node, cp.Constant) and chooser.random() < 0.5:
            stand_ins[id(node)] = cp.Constant(node.value * rng.uniform(0.98, 1.02))
    for node in [every[k] for k in rng.permutation(len(every))] if change else ():
        if (changed := change(node, tree, rng)) is not None and changed.shape == node.shape:
            stand_ins[id(node)], tree.is_boxed = changed, False
            break
    objective, *constraints = (replaced(root, stand_ins) for root in roots)
    tree.problem = cp.Problem(objective, constraints)
    tree.known = {variable: tree.known[variable] for variable in tree.problem.variables()}
    return tree


def outcome(tree, **options):
    try:
        tree.problem.solve(method="leaf", **options)
    except ValueError as error:
        return error
    return tree.problem.solver_stats.extra_stats


def verdicts(seed, names):
    """Yield a word for each solve, and whether a template made it."""
    memory.forget()
    for step, name in enumerate([None, None, *names]):
        try:
            tree = rebuilt(seed, step, CHANGES.get(name))
        except (ValueError, TypeError):  # CVXPY refuses the change
            continue
        theirs, result = reference(tree), outcome(tree)
        is_recognised = tree.problem._solver_cache["leaf"] is None
        if isinstance(result, ValueError):
            alone = outcome(rebuilt(seed, step, CHANGES.get(name)), warm_start=False)
            yield ("refused" if type(alone) is type(result) else "raises"), False, (name, result)
        elif not tree.problem.is_dcp():
            yield "wrong", is_recognised, (name, "it is not convex")
        else:
            word, details = judged(tree, lambda result=result: result, 0.1, theirs)
            yield word, is_recognised, (name, details)


@pytest.mark.filterwarnings("ignore")
def test_a_tree_with_one_thing_changed_is_never_taken_for_the_last():
    tally, names = Counter(), list(CHANGES)
    for seed in range(12):
        for word, is_recognised, _ in verdicts(seed, names[seed % 3 :: 3]):
            tally.update([word, *["recognised"] * is_recognised])
    assert tally.keys() <= {"right", "open", "refused", "recognised"}
    assert tally["right"] >= 45 and tally["recognised"] >= 20


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        for word, is_recognised, details in verdicts(seed, list(CHANGES)):
            tally.update([word, *["recognised"] * is_recognised])
            if word not in ("right", "open", "refused"):
                print(seed, word, is_recognised, details, flush=True)
    print(dict(tally))
