"""Clouds of points in PLY, PCD and NumPy files."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from leaf.numerics.arrays import Matrix
from leaf.problems.mvee import pcd, ply
from leaf.problems.mvee.fields import NO_COORDINATES, coordinates_among

MAX_ENTRIES = 30_000_000
#: The rows from which the coordinates of a file with no names are told from its other columns.
_SAMPLE = 10_000
#: The longest header that is looked for, in bytes.
_HEADER = 2**16


def read_stored(file: Path, columns: Sequence[str | int] | None) -> tuple[Matrix, list[str]] | None:
    """Return the points and their coordinates' names, or None for a file of another kind."""
    with file.open("rb") as opened:
        start = opened.read(_HEADER)
    narrowed = start.lstrip(b"\xff\xfe").replace(b"\0", b"")
    for kind, pattern in ("PLY", rb"ply[\r\n]"), ("PCD", pcd.START):
        if b"\0" in start[:4] and re.match(pattern, narrowed):
            raise ValueError(f"{file.name} is a {kind} file in UTF-16; save it as ASCII or UTF-8")
        if re.match(pattern, start) and re.match(rb"[^\r\n]*\r(?!\n)", start):
            raise ValueError(
                f"{file.name} is a {kind} file whose lines end in CR; save it with LF or CRLF"
            )
    is_pcd = re.match(pcd.START, start)
    if re.match(rb"(\xef\xbb\xbf)?ply\s", start):
        header = ply.read_header(file, start)
        check_count(file, header.vertex.rows, min(len(columns or header.vertex.properties), 3))
        fields = ply.read_vertices(file, header)
    elif is_pcd:
        cloud = pcd.read_header(file, start)
        check_count(file, cloud.points, min(len(columns or cloud.names), 3))
        fields = pcd.read_fields(file, cloud)
    elif start.startswith(b"\x93NUMPY"):
        fields = _read_npy(file)
    else:
        return None
    names = list(fields)
    columns = _coordinates(file, fields) if columns is None else columns
    chosen: list[Any] = [names[c - 1] if c in range(1, len(names) + 1) else c for c in columns]  # type: ignore[operator]
    if unknown := [name for name in chosen if name not in fields]:
        raise ValueError(f"columns={unknown} is not in {file.name}, which has {names}")
    if odd := [name for name in chosen if fields[name].dtype.kind not in "fiu"]:
        raise ValueError(f"{file.name} holds {fields[odd[0]].dtype}, where real numbers are needed")
    widths = [fields[name][0].size for name in chosen]
    check_count(file, len(fields[names[0]]), sum(widths))
    points = np.column_stack([fields[name] for name in chosen]).astype(float)
    missing = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if is_pcd and 0 < len(missing) < len(points):  # there, NaN marks a pixel that saw nothing
        message = f"{file.name}: leaving out {len(missing)} points that are not finite"
        warnings.warn(message, stacklevel=4)
        points = np.delete(points, missing, axis=0)
    elif len(missing):
        raise ValueError(
            f"{file.name}: point {missing[0] + 1} is not finite; drop all {len(missing)} such"
        )
    titles = [
        f"{name}{k + 1}" if width > 1 else str(name)
        for name, width in zip(chosen, widths, strict=True)
        for k in range(width)
    ]
    return points, titles


def check_count(file: Path, points: int, coordinates: int) -> None:
    """Refuse, before it is loaded, a cloud that `Mvee` would refuse."""
    if points * coordinates > MAX_ENTRIES:
        raise ValueError(
            f"{file.name} is too large: it has {points:,} points of {coordinates} coordinates, and "
            f"the size limit is {MAX_ENTRIES:,} numbers; thin it out, or keep only its convex hull"
        )


def is_scan(numbers: Matrix) -> bool:
    """Return whether a position is followed by colours or normals, and at most two others."""
    if not 6 <= numbers.shape[1] <= 11:
        return False
    position, rest = np.hsplit(numbers, [3])
    is_known = np.zeros(rest.shape[1], bool)
    for k in range(rest.shape[1] - 2):
        three = rest[:, k : k + 3]
        is_colour = (
            np.isin(three, np.arange(256)).all() and three.max() > 31 and (position % 1).any()
        )
        is_known[k : k + 3] |= is_colour or np.allclose((three**2).sum(axis=1), 1, atol=0.02)
    return bool((~is_known).sum() <= 2)


def _coordinates(file: Path, fields: dict[str, Any]) -> list[str]:
    """Choose as for a table: by the names, or else by the values, and say so where in doubt."""
    names = list(fields)
    if axes := sorted(name for name in names if name.lower() in ("x", "y", "z")):
        return axes
    numeric = [name for name in names if fields[name].dtype.kind in "fiu"] or names
    kept, in_doubt = coordinates_among(numeric)
    if not (names := [numeric[place] for place in kept]):
        raise ValueError(f"{file.name}: {NO_COORDINATES}")
    if len(vectors := [name for name in names if fields[name].ndim > 1]) == 1:
        names, in_doubt = vectors, len(names) > 1  # the others cannot be more of its coordinates
    width = sum(fields[name][0].size for name in names)
    if (in_doubt or width > 3) and fields[names[0]].dtype.kind in "fiu":
        sample = np.column_stack([fields[name][:_SAMPLE] for name in names]).astype(float)
        names = names[:3] if not vectors and is_scan(sample) else names
        message = f"taking the columns {', '.join(names)} as coordinates"
        warnings.warn(f"{file.name}: {message}; choose others with columns=[...]", stacklevel=5)
    return names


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
