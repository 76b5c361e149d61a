"""A file of points: one in each row."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from leaf.numerics.arrays import Matrix
from leaf.problems.mvee.fields import NO_COORDINATES, coordinates_among
from leaf.problems.mvee.stored import MAX_ENTRIES, check_count, is_scan, read_stored
from leaf.tables.files import check_size, is_zip
from leaf.tables.numbers import ends_in_its_sum, far_out, read_numbers
from leaf.tables.reader import read_table
from leaf.tables.table import Table, fold, is_numeric

#: The lines of a file that may hold something other than a point.
_MOST_TITLES = 100
_ID = re.compile(
    r"(.*[ _.-])?(id|idx|index|no|nr|num|number|name|label)\.?|(point|sample|row|obj|f|u)id"
    r"|point|pt|row|row[ ._]?names?|sample|#|unnamed: \d+|"
)


def read_points(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> tuple[Matrix, list[str]]:
    """Return the points and their coordinates' names. `columns` are names, or numbers from 1."""
    file, columns = Path(path).expanduser(), [columns] if isinstance(columns, str) else columns
    check_size(file)
    if stored := read_stored(file, columns):
        return stored
    _check_lines(file)
    table = read_table(file, encoding, sheet=sheet)
    notes: list[str] = []
    if columns is None:
        chosen = _coordinates(table, _without_ids(table, notes), decimal, notes)
    else:
        chosen = [_column(table, name) for name in columns]
    if columns is None and table.header:
        axes = {fold(table.header[i]): i for i in chosen}
        if len(axes) == len(chosen) and axes.keys() <= {"x", "y", "z"}:
            chosen = [axes[name] for name in sorted(axes)]
    if not chosen:
        raise table.error(None, "no column holds coordinates; name them with columns=[...]")
    points = read_numbers(table, chosen, decimal)
    if ends_in_its_sum(points):
        if any(not cells[-1] for cells in table.columns):  # it has no id
            points = points[:-1]
        elif (
            len(points) > points.shape[1] + 2
            and len(chosen) == len(table.columns)
            and columns is None
            and _stands_out(points)
        ):
            raise table.error(
                len(points) - 1,
                "this row is the sum of the others; label it Total, or if it is a point, give the "
                "coordinates with columns=[...]",
            )
    names = [table.header[i] if table.header else f"x{k}" for k, i in enumerate(chosen, 1)]
    if columns is None and table.header is None and len(chosen) == len(table.columns) > 1:
        ids = table.columns[0]
        rising = all(map(str.isdigit, ids)) and (np.diff(points[:, 0]) > 0).all()
        if rising and len(ids) > 7 and not all(map(str.isdigit, table.columns[1])):
            raise table.error(
                0,
                "column 1 holds rising whole numbers, which could be ids or a coordinate; "
                "add a header, or give the coordinates' numbers with columns=[...]",
            )
    for note in notes + far_out(table, chosen, points):
        warnings.warn(note, stacklevel=3)
    return points, names


def _without_ids(table: Table, notes: list[str]) -> list[int]:
    """A first column that counts the rows is an id too, unless the header makes it a first axis."""
    kept = [i for i in range(len(table.columns)) if not _is_id(table, i)]
    cells = table.columns[0] if table.columns[0][-1] else table.columns[0][:-1]  # a total has none
    if kept[:1] != [0] or len(kept) < 2 or len(cells) < 3 or not cells[0].isdigit():
        return kept
    if any(not cell.isdigit() or int(cell) != k for k, cell in enumerate(cells, int(cells[0]))):
        return kept
    names = [fold(name) for name in table.header or [""]]
    is_real = not all(cell.lstrip("-").isdigit() for cell in table.columns[kept[1]])
    is_axis = names[:2] == ["x", "y"] or (len(cells) == 3 and len(kept) == 2)
    if is_axis or not (names[0] in ("i", "n", "k") if table.header else is_real):
        notes.append(
            f"{table.name}: {table.title(0)} counts the rows, and is taken as "
            f"{'a coordinate' if is_axis else 'an id'}; if it is not, pass columns=[...]"
        )
    return kept if is_axis else kept[1:]


def _check_lines(file: Path) -> None:
    """Refuse a file of text with too many points, going by its lines and by one in its middle."""
    if (size := file.stat().st_size) < MAX_ENTRIES or is_zip(file):
        return
    with file.open("rb") as opened:
        lines = sum(chunk.count(b"\n") for chunk in iter(lambda: opened.read(2**24), b""))
        opened.seek(size // 2)
        opened.readline(2**16)
        numbers = re.findall(rb"\d[\d.eE+-]*", opened.readline(2**16).replace(b"\0", b""))
    check_count(file, lines - _MOST_TITLES, min(len(numbers), 3))


def _coordinates(
    table: Table, numeric: list[int], decimal: str | None, notes: list[str]
) -> list[int]:
    """Leave out known attributes where the headers name the axes, and say so where in doubt."""
    in_doubt = len(numeric) > 3
    if table.header and numeric:
        kept, in_doubt = coordinates_among([table.header[i] for i in numeric])
        if not (numeric := [numeric[place] for place in kept]):
            raise table.error(None, NO_COORDINATES)
    if not table.header and len(numeric) > 5 and is_scan(read_numbers(table, numeric, decimal)):
        numeric = numeric[:3]
    if in_doubt:
        titles = ", ".join(table.title(i).removeprefix("column ") for i in numeric)
        message = f"taking the columns {titles} as coordinates; choose others with columns=[...]"
        notes.append(f"{table.name}: {message}")
    return numeric


def _stands_out(points: Matrix) -> bool:
    """Return whether the last point lies outside the others' range. In a lattice it need not."""
    return bool((np.abs(points[-1]) > np.abs(points[:-1]).max(axis=0)).any())


def _column(table: Table, name: str | int) -> int:
    if not isinstance(name, int):  # here a number counts only the columns that hold anything
        return table.find(name, "columns")
    if not 1 <= name <= len(table.columns):
        raise table.error(None, f"columns has {name}, but they run from 1 to {len(table.columns)}")
    return name - 1


def _is_id(table: Table, column: int) -> bool:
    """Return whether a column names the points: by its header, or as text."""
    cells = table.columns[column]
    cells = cells if cells[-1] or len(cells) < 2 else cells[:-1]  # a total may have no id
    name = fold(table.header[column]) if table.header else None
    if name in ("point", "sample") and any(re.match(r"-?\d*\.\d*[1-9]", c) for c in cells):
        return False  # the first word of a comment, taken for a header
    if name is not None and _ID.fullmatch(name):
        return True
    if any(cells) and not any(map(is_numeric, cells)) and len(table.columns) > 1:
        axis = name is not None and re.match(r"[xyz]\d*\b", name)
        return not axis and not any(re.match(r"[-+]?\d*[.,]\d|nan|inf", fold(c)) for c in cells)
    return False
