"""Which of a site file's columns hold the load, the PV output and a price."""

import re
from collections.abc import Sequence

from leaf.tables.headers import words_of
from leaf.tables.reader import Table, fold, is_numeric
from leaf.tables.stamps import TIME_WORDS

Column = str | int | None
#: For each role, the words that mark it; the second set counts only where the first finds nothing.
_WORDS = {
    "load": (
        {"load", "loads", "demand", "consumption", "usage", "last", "verbrauch", "consommation"},
        {
            *("consumed", "used", "use", "home", "consommée", "consommé", "consommee"),
            *("gesamtverbrauch", "hausverbrauch", "stromverbrauch", "energieverbrauch", "lastgang"),
        },
    ),
    "pv": (
        {"pv", "solar", "photovoltaic", "photovoltaics", "generation", "production", "erzeugung"},
        {
            *("produced", "generated", "yield", "produite", "solaire", "photovoltaïque"),
            *("ertrag", "solarertrag", "stromerzeugung", "gesamterzeugung", "produktion"),
            "photovoltaik",
        },
    ),
}
_PRICE_WORDS = {"price", "prices", "cost", "tariff", "preis", "prix", "spot", "eur", "usd", "gbp"}


def is_price(header: str) -> bool:
    return bool(_PRICE_WORDS & set(words_of(header)) or re.search(r"[$€£¢]", header))


def candidates(header: Sequence[str], role: str, name: Column) -> list[int]:
    """Return the columns that could have the role, by their headers alone."""
    if isinstance(name, str):
        return [i for i, text in enumerate(header) if fold(text) == fold(name)]
    words = [set() if is_price(text) else set(words_of(text)) for text in header]
    barred = TIME_WORDS | {"updated"} if role == "load" else set()  # "last" is German for load
    tiers = (
        [i for i, own in enumerate(words) if own & marks and not own & barred]
        for marks in _WORDS.get(role, ())
    )
    return next(filter(None, tiers), [])


def numeric_columns(table: Table) -> list[int]:
    return [i for i, cells in enumerate(table.columns) if any(map(is_numeric, cells[:200]))]


def choose(table: Table, wanted: dict[str, Column], clock: list[int]) -> dict[str, int]:
    """Return each role's column. A file of one series may call it anything."""
    header = table.header or []
    missing: list[str] = []
    numeric = [i for i in numeric_columns(table) if i not in clock]
    chosen = {
        role: table.find(name, f"{role}_column")
        for role, name in wanted.items()
        if name is not None
    }
    for role in (role for role in wanted if role not in chosen):
        found = [
            i for i in candidates(header, role, None) if i in numeric or not any(table.columns[i])
        ]
        if not found and not {"load", "pv"} <= wanted.keys():
            other = candidates(header, "pv" if role == "load" else "load", None)
            taken = {*other, *chosen.values()}
            found = [i for i in numeric if i not in taken and not is_price(header[i])]
        if len(found) > 1:
            options = " or ".join(repr(header[i]) for i in found)
            numbers = " or ".join(str(table.numbers[i]) for i in found)
            raise table.error(
                None,
                f"the {role} column could be {options}; choose one with {role}_column, by its "
                f"name or its number ({numbers})",
            )
        chosen |= {role: found[0]} if found else {}
        missing += [] if found else [role]
    if missing:
        options = " and ".join(f"{role}_column" for role in missing)
        other_ways = ", give the PV's file with pv_path, or pass no_pv=True" * ("pv" in missing)
        raise table.error(
            None,
            f"found no {' column and no '.join(missing)} column in {header}; name "
            f"{'them' if len(missing) > 1 else 'it'} with {options}{other_ways}",
        )
    if "pv" in chosen and chosen["pv"] == chosen.get("load"):
        raise table.error(None, f"{table.title(chosen['pv'])} cannot be both the load and the PV")
    return chosen
