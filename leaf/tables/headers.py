"""The words of a column's header."""

import re
import unicodedata

TIME_WORDS = {
    *("time", "timestamp", "datetime", "date"),
    *("zeit", "zeitstempel", "uhrzeit", "datum", "heure"),
}
_PREFIXES = {"": "", "kilo": "k", "mega": "M", "milli": "m", "giga": "G"}
_SPELT_OUT = re.compile(
    r"(?<![^\W_])(?:(kilo|mega|milli|giga)[ _-]?)?watts?"
    r"([ _-]?(?:hours?|hrs?|stunden?|heures?|uur|or[ae]|horas?))?(?![^\W_])",
    re.IGNORECASE,
)


def shorten_units(text: str) -> str:
    """Write each unit of power or energy that is spelt out, such as Kilowattstunden, in short."""
    return _SPELT_OUT.sub(
        lambda found: f"{_PREFIXES[(found[1] or '').lower()]}W{'h' * bool(found[2])}", text
    )


def words_of(header: str) -> list[str]:
    """Split a header at punctuation, digits and camel case, keeping a unit such as kWh whole."""
    text = unicodedata.normalize("NFKC", header)
    text = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=PV)(?=[A-Zk][a-zW])", " ", re.sub(r"(?<=[a-z])kW", " kW", text)
    )
    words = re.findall(r"[^\W\d_]+", text.casefold())
    glued = (re.fullmatch(r"(load|pv|solar|demand)([km]?wh?|power)", word) for word in words)
    return [
        part
        for word, parts in zip(words, glued, strict=True)
        for part in (parts.groups() if parts else [word])
    ]
