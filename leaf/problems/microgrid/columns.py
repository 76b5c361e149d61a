"""Which of a site file's columns hold the load, the PV output and a price."""

import re
from collections.abc import Iterable, Sequence

from leaf.tables.headers import TIME_WORDS, words_of
from leaf.tables.table import Table, fold, is_numeric
from leaf.tables.units import units_in

#: A header or a number from 1; or several, whose sum is meant.
Column = str | int | Sequence[str | int] | None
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


def listed(name: Column) -> list[str | int]:
    is_one = isinstance(name, str) or not isinstance(name, Iterable)
    return [] if name is None else [name] if is_one else list(name)  # type: ignore[arg-type, list-item]


def is_price(header: str) -> bool:
    return bool(
        _PRICE_WORDS & set(words_of(header)) or re.search(r"[$€£¢]|(?i:(ct|cent)/kwh)", header)
    )


def candidates(header: Sequence[str], role: str, name: Column) -> list[int]:
    """Return the columns that could have the role, by their headers alone."""
    if texts := {fold(one) for one in listed(name) if isinstance(one, str)}:
        return [i for i, text in enumerate(header) if fold(text) in texts]
    if role.endswith("rate"):
        return [i for i, text in enumerate(header) if is_price(text)]
    words = [set() if is_price(text) else set(words_of(text)) for text in header]
    barred = TIME_WORDS | {"updated"} if role == "load" else set()  # "last" is German for load
    tiers = (
        [i for i, own in enumerate(words) if own & marks and not own & barred]
        for marks in _WORDS.get(role, ())
    )
    return next(filter(None, tiers), [])


def numeric_columns(table: Table) -> list[int]:
    return [i for i, cells in enumerate(table.columns) if any(map(is_numeric, cells[:200]))]


def named(table: Table, wanted: dict[str, Column]) -> dict[str, list[int]]:
    """Return the columns of each role that the user has named."""
    chosen = {}
    for role, name in wanted.items():
        if name is not None:
            found = chosen[role] = [table.find(one, f"{role}_column") for one in listed(name)]
            if not found or len(set(found)) < len(found):
                raise ValueError(f"{role}_column must list one or more columns, each once: {name}")
    return chosen


def choose(table: Table, wanted: dict[str, Column], clock: list[int]) -> dict[str, list[int]]:
    """Return each role's columns. A file of one series may call it anything."""
    header, chosen = table.header or [], named(table, wanted)
    missing: list[str] = []
    numeric = [i for i in numeric_columns(table) if i not in clock]
    for role in (role for role in wanted if role not in chosen):
        likely = [i for i in candidates(header, role, None) if i not in clock]
        found = [i for i in likely if i in numeric]
        found = found or [
            i for i in likely if not table.columns[i][0][:1].isalpha()
        ]  # to be refused
        if not found and not {"load", "pv"} <= wanted.keys():
            others = (candidates(header, other, None) for other in ("load", "pv") if other != role)
            taken = set().union(*others, *chosen.values())
            found = [i for i in numeric if i not in taken and not is_price(header[i])]
            found = [i for i in found if units_in(header[i])] or found
        if len(found) > 1:
            options = " or ".join(repr(header[i]) for i in found)
            numbers = " or ".join(str(table.numbers[i]) for i in found)
            raise table.error(
                None,
                f"the {role} column could be {options}; choose one with {role}_column, by its "
                f"name or its number ({numbers}), or list several for their sum",
            )
        chosen |= {role: found} if found else {}
        missing += [] if found else [role]
    if missing:
        options = " and ".join(f"{role}_column" for role in missing)
        other_ways = ", give the PV's file with pv_path, or pass no_pv=True" * ("pv" in missing)
        raise table.error(
            None,
            f"found no {' column and no '.join(missing)} column in {header}; name "
            f"{'them' if len(missing) > 1 else 'it'} with {options}{other_ways}",
        )
    if both := set(chosen.get("pv", ())) & set(chosen.get("load", ())):
        raise table.error(None, f"{table.title(min(both))} cannot be both the load and the PV")
    return chosen
