"""Train the models that ship in the package, and write them into it."""

import argparse

import leaf
from experiments import require_bench
from leaf.envelope.model import SHIPPED


def main() -> None:
    argparse.ArgumentParser(
        prog="python -m experiments.ship_models", description=__doc__
    ).parse_args()
    require_bench()
    from experiments.problems import entropy, microgrid, mvee

    centred = mvee.MveeBenchmark().training_problems(55)
    examples = {
        "entropy": entropy.EntropyBenchmark().training_problems(None),
        "microgrid": microgrid.MicrogridBenchmark().training_problems(None),
        "mvee3": centred,
        "mvee4": [leaf.problems.Mvee(problem.points) for problem in centred],
    }
    for name, problems in examples.items():
        leaf.train(problems).save(SHIPPED / f"{name}.json", overwrite=True)


if __name__ == "__main__":
    main()
