"""Clouds of points in PLY and NumPy files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from leaf.numerics.arrays import Matrix

#: The longest PLY header that is looked for, in bytes.
_HEADER = 2**16


def read_stored(file: Path, columns: Sequence[str | int] | None) -> tuple[Matrix, list[str]] | None:
    """Return the points and their coordinates' names, or None if the file is of neither kind."""
    with file.open("rb") as opened:
        start = opened.read(_HEADER)
    if re.match(rb"(\xef\xbb\xbf)?ply\s", start):
        fields = _read_ply(file, start)
    elif start.startswith(b"\x93NUMPY"):
        fields = _read_npy(file)
    else:
        return None
    names = list(fields)
    if columns is None:
        columns = sorted(name for name in names if name.lower() in ("x", "y", "z")) or names
    chosen = [names[c - 1] if c in range(1, len(names) + 1) else c for c in columns]  # type: ignore[operator]
    if unknown := [name for name in chosen if name not in fields]:
        raise ValueError(f"columns={unknown} is not in {file.name}, which has {names}")
    if odd := [name for name in chosen if fields[name].dtype.kind not in "fiu"]:
        raise ValueError(f"{file.name} holds {fields[odd[0]].dtype}, where real numbers are needed")
    points = np.column_stack([fields[name] for name in chosen]).astype(float)
    if len(missing := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise ValueError(
            f"{file.name}: point {missing[0] + 1} is not finite; drop all {len(missing)} such"
        )
    return points, list(map(str, chosen))


def _read_ply(file: Path, start: bytes) -> dict[Any, Any]:
    from trimesh.exchange.ply import load_ply

    header, is_whole, _ = start.partition(b"end_header")
    elements = re.findall(rb"(?m)^element +(\w+) +(\d+)\s*?((?:\n(?!element).*)*)", header)
    counts = {name: int(count) for name, count, _ in elements}
    if not (is_whole and counts.get(b"vertex")):
        raise ValueError(f"{file.name} is a PLY file whose header is cut off or lists no vertices")
    _check_lines(file, header, sum(counts.values()))
    least = sum(int(count) * max(lines.count(b"\nproperty"), 1) for _, count, lines in elements)
    if least > file.stat().st_size - len(header):  # no value takes less than a byte
        raise ValueError(
            f"{file.name} is cut off or damaged: its header claims {counts[b'vertex']:,} points, "
            "and more data than the file can hold"
        )
    try:
        with file.open("rb") as opened:
            found = load_ply(opened, fix_texture=False, skip_materials=True)
        vertex = found["metadata"]["_ply_raw"]["vertex"]
        fields = {name: np.ravel(vertex["data"][name]) for name in vertex["properties"]}
    except Exception as error:  # trimesh raises whatever its parts do
        raise ValueError(f"{file.name} is a PLY file that is cut off or damaged: {error}") from None
    if any(
        len(fields[name]) != counts[b"vertex"] or fields[name].dtype == object for name in "xyz"
    ):
        raise ValueError(
            f"{file.name} is cut off or damaged: it lacks some of the {counts[b'vertex']:,} points "
            "that its header claims"
        )
    return fields


def _check_lines(file: Path, header: bytes, count: int) -> None:
    """As text, each element has a line. With too few, faces would be taken for points."""
    if (
        b"format ascii" in header
        and len(file.read_bytes()[len(header) :].strip().split(b"\n")) <= count
    ):
        raise ValueError(f"{file.name} is cut off or damaged: its header claims more than it holds")


def _read_npy(file: Path) -> dict[Any, Any]:
    try:  # mapping checks the header against the file's size, and reads nothing
        array = np.load(file, mmap_mode="r", allow_pickle=False)
    except Exception as error:
        raise ValueError(
            f"{file.name} is a NumPy file that holds pickled objects, which are never read, or "
            f"whose header claims more points than the file can hold: {error}"
        ) from None
    if array.dtype.names and array.ndim == 1:
        return {name: array[name] for name in array.dtype.names}
    if array.ndim != 2 or array.dtype.names or not 0 < array.shape[1] <= len(array):
        raise ValueError(f"{file.name} needs a row for each point, but has the shape {array.shape}")
    return {f"x{k}": column for k, column in enumerate(array.T, 1)}
