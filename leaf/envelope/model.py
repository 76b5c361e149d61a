"""A trained model, and its file format: versioned JSON, never a pickle."""

import copy
import dataclasses
import functools
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from leaf._extras import require
from leaf._files import write_atomically
from leaf.envelope.guide import Guide
from leaf.envelope.network import Icnn
from leaf.envelope.own_net import OwnNet
from leaf.envelope.set_network import SetNet
from leaf.numerics.arrays import Matrix, Singles, Vector, as_array, as_number

FORMAT, VERSION = "leaf-model", 3
SHIPPED = Path(__file__).parent / "shipped"
_KINDS: dict[str, Any] = {kind.kind: kind for kind in (Icnn, SetNet, OwnNet)}


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What was learned of one cost or problem. Get one from `leaf.train` or `leaf.load_model`.

    `lipschitz` has each gradient's Lipschitz constant L. It is a proved bound, and at most `rho`,
    unless the net is listed in `unproved`: then it is the largest curvature on the samples.
    """

    cost: dict[str, Any]
    rho: float
    networks: dict[str, Icnn | SetNet | OwnNet]
    #: Held-out errors and gaps, and how the model was trained.
    report: dict[str, Any]
    #: What a model with set nets stored to stop by. It is kept only to be saved again.
    calibration: Matrix = field(default_factory=lambda: np.zeros((0, 2)))
    #: How to start on the instances of one problem written in CVXPY. Version 1 had none.
    guide: Guide | None = None
    lipschitz: dict[str, float] = field(init=False)
    #: Our nets as compiled code reads them, in float32 and in float64.
    packed: Singles = field(init=False)
    precise: Vector = field(init=False)

    def __post_init__(self) -> None:
        kinds = {"blocks": (SetNet,), "paper": (Icnn, OwnNet)}.get(self.cost["family"], (Icnn,))
        nets = list(self.networks.values())
        are_of_kind = all(isinstance(net, kinds) for net in nets)
        if not are_of_kind or [net.inputs for net in nets] != _inputs_of(self.cost):
            raise ValueError("the nets do not fit the cost that the model names")
        with np.errstate(all="ignore"):
            bounds = {name: _lipschitz(name, net, self.rho) for name, net in self.networks.items()}
            packed = [net.pack(self.rho) for net in nets if isinstance(net, Icnn)]
            offsets = np.cumsum([len(packed), *map(len, packed)])[:-1]
            precise = np.concatenate([offsets, *packed]).astype(float)
            vars(self).update(lipschitz=bounds, precise=precise, packed=precise.astype(np.float32))

    def __repr__(self) -> str:
        return f"Model({self.cost['family']}, rho={self.rho:g}, envelopes={list(self.networks)})"

    @property
    def unproved(self) -> list[str]:
        """The nets whose L was only sampled."""
        return [name for name, net in self.networks.items() if net.sampled is not None]

    def to_torch(self) -> dict[str, Any]:
        """Return a copy of each envelope's net, as a torch module from blocks in rows to values."""
        require("train", "to_torch", "torch")
        from leaf.envelope.icnn import PlainIcnn

        modules = {}
        for name, net in self.networks.items():
            if isinstance(net, SetNet):
                raise ValueError("this model is from the first release, and has no torch form")
            if isinstance(net, Icnn):
                modules[name] = PlainIcnn(net)
            else:
                modules[name] = copy.deepcopy(net.require_module())
        return modules

    def envelope(self, name: str, points: Any) -> tuple[Vector, Matrix]:
        """Return the named envelope's value and gradient at each row of `points`, once scaled."""
        if name not in self.networks:
            raise ValueError(f"name must be one of {list(self.networks)}, but is {name!r}")
        return self.networks[name].evaluate(as_array("points", points, 2))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to `path` atomically. An existing file needs `overwrite=True`."""
        path = Path(path).expanduser()
        if path.exists() and not overwrite and (path.is_dir() or path.stat().st_size):
            raise FileExistsError(f"{path} exists; pass overwrite=True to replace it")
        document = {
            "format": FORMAT,
            "version": VERSION,
            "cost": self.cost,
            "rho": self.rho,
            "report": self.report,
            "calibration": self.calibration.tolist(),
            "networks": {
                name: {"kind": net.kind, "lipschitz": self.lipschitz[name], **net.to_json()}
                for name, net in self.networks.items()
            },
            "guide": self.guide and self.guide.to_json(),
        }
        write_atomically(path, json.dumps(document) + "\n")


def _lipschitz(name: str, net: Any, rho: float) -> float:
    bound = net.lipschitz_bound() if net.sampled is None else net.sampled
    if not (bound <= rho or net.sampled is not None):
        raise ValueError(
            f"the net {name!r} has no proof of L <= rho: its bound is {bound:.6g} and "
            f"rho is {rho:g}, so ADMM need not converge; train it again"
        )
    return bound


def _inputs_of(cost: dict[str, Any]) -> list[int]:
    """Return the size of each net that compiled code, which checks nothing, expects of a cost."""
    if cost["family"] in ("blocks", "paper"):
        return [record["size"] for record in cost["costs"]]
    if cost["family"] == "general":
        for frame in cost["heavy"]:
            centre, unit = (as_array(key, frame[key], 1) for key in ("centre", "unit"))
            if not len(centre) == len(unit) == frame["signature"][0] or (unit <= 0).any():
                raise ValueError("a net's centre and unit do not fit its size")
        return [frame["signature"][0] for frame in cost["heavy"]]
    if cost["family"] == "mvee":
        return [cost["order"] * (cost["order"] + 1) // 2]
    return {"entropy": [1], "microgrid": [1, 1, 1]}[cost["family"]]


def load_model(path: str | os.PathLike[str], *, net: Any = None) -> Model:
    """Read a model file, and prove L <= rho again from its weights, wherever that was proved.

    A file holds no code, so a model with a net of your own needs the `net` that trained it.
    """
    path = Path(path).expanduser()
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is corrupt, truncated or not a LEAF model: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a LEAF model: it lacks the format tag {FORMAT!r}")
    version = document.get("version")
    if version not in range(1, VERSION + 1):
        newer = isinstance(version, int) and version > VERSION
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads up to {VERSION}; "
            + ("it is from a newer release, so upgrade leaf-admm" if newer else "it is corrupt")
        )
    try:
        model = _from_json(document)
    except KeyError as error:
        raise ValueError(f"{path} is corrupt: the entry {error} is missing or unknown") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        raise ValueError(f"{path} is not a usable model: {error}") from None
    if net is None:
        return model
    own = {k: v.with_module(net) for k, v in model.networks.items() if isinstance(v, OwnNet)}
    if not own:
        raise ValueError(f"{path} has no net of your own, so it takes no net=")
    return dataclasses.replace(model, networks=dict(own))


def _from_json(document: dict[str, Any]) -> Model:
    rho, networks = as_number("rho", document["rho"], 0, above=True), {}
    for name, data in document["networks"].items():
        networks[name] = _KINDS[data["kind"]].from_json(data)
        if networks[name].sampled is None:
            as_number(f"the Lipschitz bound of {name!r} (L <= rho)", data["lipschitz"], 0, rho)
    calibration = as_array("calibration", np.reshape(document["calibration"], (-1, 2)), 2)
    stored = document["guide"] if document["version"] > 1 else None
    guide = None if stored is None else Guide.from_json(stored)
    return Model(document["cost"], rho, networks, dict(document["report"]), calibration, guide)


@functools.cache
def shipped_models(family: str) -> tuple[Model, ...]:
    """Return the package's own models for a family of problems."""
    return tuple(load_model(path) for path in sorted(SHIPPED.glob(f"{family}*.json")))
