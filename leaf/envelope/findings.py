"""What a model's report says of its envelopes."""

from typing import Any

import numpy as np

from leaf.envelope.fit import Fit
from leaf.envelope.samples import Samples

_LOSS_STEPS, _DRAWN_SAMPLES = 50, 150


def findings(fits: dict[str, Fit], held_out: dict[str, Samples]) -> dict[str, Any]:
    """Return each net's error on the held-out samples, its loss, and some of those samples."""
    errors = {
        name: held_out[name].gradient_error(fit.net.evaluate(held_out[name].points)[1])
        for name, fit in fits.items()
    }
    return {
        "rms_gradient_error": errors,
        "lipschitz_proved": {name: fit.net.sampled is None for name, fit in fits.items()},
        "loss": {name: _thinned(fit.losses) for name, fit in fits.items()},
        "curves": {name: _along_axis(fit.net, held_out[name]) for name, fit in fits.items()},
    }


def _thinned(losses: list[float]) -> dict[str, list[float]]:
    steps = np.linspace(1, len(losses), min(_LOSS_STEPS, len(losses))).round().astype(int)
    return {"step": steps.tolist(), "loss": _rounded(np.array(losses)[steps - 1])}


def _along_axis(net: Any, samples: Samples) -> dict[str, list[float]]:
    """Return true and learned values and slopes, by the samples' place along their main axis."""
    some = samples.take(slice(_DRAWN_SAMPLES))
    axis = np.linalg.svd(some.points - some.points.mean(axis=0), full_matrices=False)[2][0]
    axis *= np.sign(axis.sum()) or 1.0
    some = some.take((some.points @ axis).argsort())
    values, gradients = net.evaluate(some.points)
    columns = some.points @ axis, some.values, values, some.gradients @ axis, gradients @ axis
    names = "q", "value", "learned_value", "slope", "learned_slope"
    return dict(zip(names, map(_rounded, columns), strict=True))


def _rounded(numbers: Any) -> list[float]:
    return [float(f"{number:.7g}") for number in numbers]
