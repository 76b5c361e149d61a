"""Which of a model's nets, if any, is the surrogate of each heavy block."""

from leaf.envelope.model import Model
from leaf.general.program import Heavy
from leaf.general.splitting.fitting import signature


def choose_nets(model: Model | None, heavy: Heavy, whole: bool = False) -> list[int]:
    """Return a net for each block, or nothing if the model has none for the solver to use.

    A net serves any block of its size with its kinds of atom, whatever their data: a poor one
    only costs passes. Nets of blocks' `whole` costs serve the paper's loops alone.
    """
    frames = model.cost.get("heavy", []) if model else []
    if not frames or not len(heavy.blocks) or (model and model.cost["whole"] and not whole):
        return []
    known = [frame["signature"] for frame in frames]
    wanted = [signature(heavy, block) for block in range(len(heavy.blocks))]
    for size, *_ in (one for one in wanted if one not in known):
        raise ValueError(
            f"model was trained for another cost: none of its nets is for this problem's heavy "
            f"block of {size} variables; train one with leaf.train"
        )
    return [known.index(one) for one in wanted]
