"""Lines that start with #, which are skipped."""

import re

#: A spreadsheet's errors start with # too, and are missing values.
_COMMENT = re.compile(r' *"?#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])')


def without_comments(text: str) -> tuple[str, dict[int, str]]:
    """Return the text with its comments left blank, and each comment by its line's number."""
    if "#" not in text:
        return text, {}
    lines = re.split(r"\r\n?|\n", text)
    comments = {number: line for number, line in enumerate(lines, 1) if _COMMENT.match(line)}
    rest = "\n".join("" if number in comments else line for number, line in enumerate(lines, 1))
    # With no numbers left, the marks were part of the rows' names, as in #1, #2 and so on.
    return (rest, comments) if re.search(r"(?<![^\W_])\d", rest) else (text, {})
