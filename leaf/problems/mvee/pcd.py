"""The points of a PCD file, the format of the Point Cloud Library. Text is read as doubles."""

import io
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

START = rb"(?i)(\xef\xbb\xbf)?(\s|#[^\r\n]*[\r\n])*(VERSION \S+\s+(#.*\s+)*)?FIELDS .*\s+SIZE \d"


class Header(NamedTuple):
    names: list[str]
    #: Of one point. Its fields are numbered, as any number of them may be the padding "_".
    kind: np.dtype
    points: int
    form: str
    #: In bytes.
    size: int


def read_header(file: Path, start: bytes) -> Header:
    """`start` is the file's first bytes. Raises ValueError unless the file can hold the rest."""
    end = re.search(rb"(?im)^DATA +(\w+)[ \t]*(\r?\n|\Z)", start)
    lines = start[: end.start() if end else 0].decode("utf-8-sig", "replace").splitlines()
    words = {line.split()[0].upper(): line.split()[1:] for line in lines if line.strip()}
    try:
        names, form = words["FIELDS"], end[1].decode().lower() if end else ""
        counts = words.get("COUNT", ["1"] * len(names))
        fields = zip(names, words["TYPE"], words["SIZE"], counts, strict=True)
        kind = np.dtype(
            [
                (f"value{k}", f"<{letter.lower()}{size}", (int(count),))
                for k, (_, letter, size, count) in enumerate(fields)
            ]
        )
        points = math.prod(map(int, words.get("POINTS") or words["WIDTH"] + words["HEIGHT"]))
        is_valid = form in ("ascii", "binary", "binary_compressed") and points > 0
    except (KeyError, IndexError, TypeError, ValueError):
        is_valid = False
    if not (end and is_valid):
        raise ValueError(
            f"{file.name} is a PCD file whose header is cut off, is not valid or lists no points"
        )
    header = Header(names, kind, points, form, end.end())
    if form != "binary_compressed" and header.points * len(names) > file.stat().st_size - end.end():
        raise _damaged(file, header)  # no value takes less than a byte
    return header


def read_fields(file: Path, header: Header) -> dict[str, Any]:
    data, kind, points = file.read_bytes()[header.size :], header.kind, header.points
    parts = [kind[name] for name in kind.names or ()]
    try:
        if header.form == "ascii":
            table = np.loadtxt(io.BytesIO(data), ndmin=2)
            ends = np.cumsum([part.shape[0] for part in parts])
            if table.shape != (points, ends[-1]):
                raise ValueError
            fields = np.hsplit(table, ends[:-1])
        elif header.form == "binary":
            rows = np.frombuffer(data, kind, points)
            fields = [rows[name] for name in kind.names or ()]
        else:  # this form holds one field after another
            length = int(np.frombuffer(data, "<u4", 2)[0])
            data = _unpacked(data[8 : 8 + length], points * kind.itemsize)
            starts = points * np.cumsum([0, *(part.itemsize for part in parts)])
            fields = [
                np.frombuffer(data, p, points, at) for p, at in zip(parts, starts, strict=False)
            ]
    except (ValueError, IndexError):
        raise _damaged(file, header) from None
    named = zip(header.names, fields, strict=True)
    return {name: one[:, 0] if one.shape[1] == 1 else one for name, one in named if name != "_"}


def _unpacked(packed: bytes, size: int) -> bytes:
    """Undo LZF, in which each byte announces a few plain bytes, or a repeat of earlier ones."""
    out, at = bytearray(), 0
    while at < len(packed) and len(out) < size:
        length, low = divmod(packed[at], 32)
        if not length:
            out += packed[at + 1 : at + low + 2]
            at += low + 2
            continue
        if length == 7:
            at += 1
            length += packed[at]
        distance, at = 256 * low + packed[at + 1] + 1, at + 2
        if distance > len(out):
            raise ValueError
        repeated = out[(start := len(out) - distance) : start + length + 2]
        out += (repeated * ((length + 1) // distance + 1))[: length + 2]
    return bytes(out)


def _damaged(file: Path, header: Header) -> ValueError:
    return ValueError(
        f"{file.name} is cut off or damaged: it does not hold the {header.points:,} points that "
        "its header claims"
    )
