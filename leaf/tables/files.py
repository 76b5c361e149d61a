"""From a file's bytes to its text, or from a workbook to its cells."""

import codecs
import datetime
import re
import threading
import warnings
import zipfile
from pathlib import Path
from typing import Any

#: Ten years of minute data with a timestamp and two series take about 0.2 GB.
MAX_BYTES = 2**30

#: The filters belong to the whole process, so two threads must not swap them at once.
_WARNING_FILTERS = threading.Lock()
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: Formats that are not tables, by how they start.
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old Excel (.xls)",
    rb"\x1f\x8b": "a gzip",
    rb"ply\s": "a PLY",
    rb"(#.*\n)*VERSION \S+\s+FIELDS": "a PCD",
    rb"LASF": "a LAS",
    rb"ASTM-E57": "an E57",
    rb"solid .*\s+facet": "an STL",
    rb"C?OFF\s+\d": "an OFF",
    rb"((#|mtllib|o |g ).*\n|\s)*v +[-\d.]": "an OBJ",
    rb"# vtk ": "a VTK",
    rb"\x93NUMPY": "a NumPy",
    rb"PAR1\x15": "a Parquet",
    rb"\x89HDF": "an HDF5",
    rb"MATLAB \d": "a MATLAB",
    rb"%PDF": "a PDF",
    rb"\s*(\{\s*\"|\[\s*[\[{])": "a JSON",
    rb"\s*<(\?xml|gpx|kml|!DOCTYPE|html)": "an XML (such as GPX) or HTML",
}


def check_size(path: Path) -> None:
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{path.name} is too large: it has {size / 2**30:.2f} GiB, and the size limit is "
            f"{MAX_BYTES / 2**30:g} GiB; split it, or drop the columns that are not needed"
        )


def read_text(file: Path, encoding: str | None) -> str:
    content = file.read_bytes()
    for start, kind in _FOREIGN.items():
        if re.match(start, content[:2000].removeprefix(codecs.BOM_UTF8)):
            raise ValueError(f"{file.name} is {kind} file, not a table of text; save it as CSV")
    chosen = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if chosen is None and content[:4096].count(0) > len(content[:4096]) // 4:
        even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
        chosen = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown") from None
    except UnicodeError as error:
        if chosen:
            raise ValueError(f"{file.name} is not valid {chosen}: {error}") from None
        # Every Windows code page spells digits and units alike, so the numbers cannot be misread.
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{file.name} is not a text file; save it as CSV")
    return re.sub("[\ufeff\u200b\u200e\u200f]", "", text) if not text.isascii() else text


def is_zip(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"PK\x03\x04"


def read_sheet(file: Path, sheet: str | None) -> list[list[str]]:
    """Return the rows of a workbook's named sheet, or of its only one with any data."""
    import openpyxl

    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to more than the size limit")
        with file.open("rb") as opened, _WARNING_FILTERS, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(opened, read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs state them wrongly
                if sheet is None or page.title == str(sheet):
                    sheets[page.title] = [list(map(_as_text, row)) for row in page.values]
    except Exception as error:  # openpyxl raises whatever its parts do
        raise ValueError(
            f"{file.name} is a zip file, but no Excel workbook that can be read ({error}); save "
            "it as CSV"
        ) from None
    filled = [title for title, rows in sheets.items() if any(map(any, rows))]
    if len(filled) > 1 or (sheet is not None and not sheets):
        raise ValueError(
            f"{file.name} has the sheets {book.sheetnames}; choose one with sheet=NAME"
        )
    return sheets[filled[0]] if filled else []


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.date() == datetime.date(1900, 1, 1):  # 24:00
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime):  # stored as a fraction of a day, so rounded
        rounded = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return str(rounded).removesuffix(" 00:00:00")
    return "" if value is None else str(value)
