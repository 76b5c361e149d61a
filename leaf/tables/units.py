"""The unit of a column, from its header, from a column of units, or from around the table."""

import re
from collections.abc import Iterator

from leaf.tables.headers import shorten_units, words_of
from leaf.tables.table import Table, is_missing, is_numeric

KILOWATTS = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
UNITS = "W, kW, MW, Wh, kWh or MWh"
#: Words that mark a unit of some other kind, such as kVA, BTU/h or hp.
_OTHER_UNIT = re.compile(
    r"[gtµμ]wh?|[kmg]?(var?h?|wp|j|btu|cal)|k?v|hp|pu|amps?|percent|pct|therms?"
)
#: A prefix or a factor that stands apart from its unit, as in K W, 0.1 kWh or kW x 1000; and a
#: rate, as in kWh/day.
_UNCLEAR = re.compile(
    r"(?<![^\W_])(?:[km]|kilo|mega|milli)[ ._-]+wh?(?![^\W_])"
    r"|[\[(]\s*(?:[x*\u00d7]\s*)?\d[\d.,]*\s*[km]?wh?\b|[km]?wh?\s*[x*\u00d7]\s*\d"
    r"|wh?\s*(/|per\b)(?!\s*(interval|step|\d+\s*min))|\b[km]?w[ ·.-]h\b|%",
    re.IGNORECASE,
)
_LABELS = {"unit", "units", "uom", "einheit", "masseinheit", "messeinheit", "unité", "eenheid"}
#: What the price of something is for, as in ct/kWh.
_PER_UNIT = re.compile(r"(?:/|\b(?:per|pro|par|je)\b)\s*[km]?wh?\b", re.IGNORECASE)
#: A number of some unit, as in "12 kWh" or "Total (kWh): 12". Cells are parted by tabs here.
_AMOUNT = re.compile(
    r"(?<![^\W_])\d[\d.,]*\s*[km]?wh?\b|\b[km]?wh?[\])]?\s*[:=\t]\s*\d[\d.,]*(?=\s|$)(?!\s*min)",
    re.IGNORECASE,
)
_EQUIPMENT = re.compile(r"batter|capacit|kapazität|storage|speicher", re.IGNORECASE)
_MINOR_COINS = {"ct", "c", "cent", "cents", "p", "pence", "øre", "öre", "ore", "rp"}


def units_in(text: str) -> list[str]:
    words = words_of(shorten_units(text))
    return [word for word in words if word.removesuffix("h") in KILOWATTS]


def unit_of(table: Table, column: int, option: str | None) -> str | None:
    """Return a power's or an energy's unit in lower case, or None if the file states none at all.

    The column's own comes first, then the option, and then one that is stated around the table.
    """
    text, is_stated = (table.header or [])[column], bool(table.units[column].strip("-"))
    if beside := _beside(table, column, is_price=False):
        text, is_stated = f"{text} ({beside})", True
    is_stated |= re.search(r"[\[(].*[\])]", text) is not None
    found = _understood(text)
    if found == "" or (is_stated and found is None):
        if option is None:
            raise table.error(
                None, f"{table.title(column)} has an unknown unit; use {UNITS}, or pass unit=UNIT"
            )
        found = None
    # The option may be meant for the other column, if that one has no unit of its own.
    has_units = sum(bool(units_in(text)) for text in table.header or []) > 1
    if found and option and found != option.lower() and has_units:
        raise table.error(None, f"unit={option!r}, but {table.title(column)} says otherwise")
    return found or (option.lower() if option else _around(table, column))


def check_no_other_unit(table: Table, column: int, assumed: str) -> None:
    """Refuse to assume a unit for the column, if the file has another anywhere."""
    remarks = ["\t".join(row) for row in table.remarks]
    firsts = [cells[0] for cells in table.columns]
    for text in *(table.header or []), *firsts, *remarks:
        found = set(units_in(_PER_UNIT.sub("", shorten_units(text)))) - {assumed}
        found -= set() if re.search(r"[\[(]W[\])]", text) else {"w"}  # which may be an initial
        if found and not _EQUIPMENT.search(text):
            raise table.error(
                None,
                f"{table.title(column)} has no unit, and the file's {' '.join(text.split())!r} "
                "may or may not give it; pass unit=UNIT",
            )


def price_factor(table: Table, column: int) -> float | None:
    """Return what turns a price into whole units of money for each kWh, if the file says."""
    own = f"{(table.header or [])[column]} {_beside(table, column, is_price=True)}"
    around = [
        cell for row in table.remarks for cell in row if _PER_UNIT.search(shorten_units(cell))
    ]
    factors = set()
    for text in [own] if units_in(own) or "¢" in own else around:
        units, words = set(units_in(text)), set(words_of(text))
        is_minor = bool(words & _MINOR_COINS and units & {"kwh", "mwh"}) or "¢" in text
        factors.add((1e-3 if "mwh" in units else 1.0) * (0.01 if is_minor else 1.0))
    if len(factors) > 1:
        raise table.error(
            None, f"the lines around the table give several units for {table.title(column)}"
        )
    return next(iter(factors), None)


def _understood(text: str) -> str | None:
    """Return the text's one unit; or "" if it has several or a strange one; or None for none."""
    text = shorten_units(text)
    known, is_milli = set(units_in(text)), "mW" in text and not text.islower()
    is_strange = (
        is_milli or _UNCLEAR.search(text) or any(map(_OTHER_UNIT.fullmatch, words_of(text)))
    )
    return "" if is_strange or len(known) > 1 else next(iter(known), None)


def _beside(table: Table, column: int, is_price: bool) -> str:
    """Return what the column's own column of units holds, if it has one.

    A table may have one for all its values. Where it has several, they follow their values, unless
    the first of them has only times and text before it.
    """
    labelled = []
    for index, (name, cells) in enumerate(zip(table.header or [], table.columns, strict=True)):
        first = shorten_units(next((cell for cell in cells[:200] if not is_missing(cell)), ""))
        is_named = _LABELS & set(words_of(name)) and first and not is_numeric(first)
        is_plain = re.fullmatch(r"(?i)(\S+ ?/ ?)?[km]?wh?", first) and first.lower() != "w"
        if (is_named or is_plain) and bool(_PER_UNIT.search(first)) == is_price:
            labelled.append(index)
    if len(labelled) > 1:
        leads = not labelled[0] or not any(map(is_numeric, table.columns[labelled[0] - 1][:200]))
        leads = leads and labelled[-1] + 1 < len(table.columns)
        leads = leads and all(any(map(is_numeric, table.columns[i + 1][:200])) for i in labelled)
        labelled = [i for i in labelled if i == column + (-1 if leads else 1)]
    elif labelled != [column + 1] and units_in((table.header or [])[column]):
        return ""
    stated = {cell for index in labelled for cell in table.columns[index]}
    return " ".join(sorted(cell for cell in stated if not is_missing(cell)))


def _around(table: Table, column: int) -> str | None:
    """Return the unit that the lines around the table give. An amount, such as 5 kW, gives none."""
    found = set()
    for text in _statements(table, column):
        if not (unit := _understood(text)):
            raise table.error(
                None, f"the file gives the unknown unit {text!r}; use {UNITS}, or pass unit=UNIT"
            )
        found.add(unit)
    if len(found) > 1:
        raise table.error(None, "the lines around the table name several units; pass unit=UNIT")
    return next(iter(found), None)


def _statements(table: Table, column: int) -> Iterator[str]:
    place = table.numbers[column] - 1
    for row in table.remarks:
        row = list(map(shorten_units, row))
        if sum(bool(units_in(cell)) for cell in row) > 1 and place < len(row):
            row = row[place : place + 1] if units_in(row[place]) else row  # one for each column
        cells = re.split(r"\t|[:=]", _AMOUNT.sub("", "\t".join(row)))
        for before, cell in zip(["", *cells], cells, strict=False):
            is_labelled = bool(_LABELS & set(words_of(before)[-3:]))
            is_foreign = is_labelled and _OTHER_UNIT.fullmatch(cell.strip().lower())
            units = set(units_in(_PER_UNIT.sub("", cell)))
            is_named = is_labelled or re.search(r"(?i)\b(in|en) W\b|[\[(]W|^\W*W\W*$", cell)
            if is_foreign or units - (set() if is_named else {"w"}):
                yield cell.strip()
