"""The words of a column's header."""

import re
import unicodedata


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
