"""Tell a user's mistake, which gets one line, from a fault of ours, which keeps its traceback."""

import contextlib
from collections.abc import Iterator


class UsageError(ValueError):
    """A setting, file or folder that the user can put right."""


@contextlib.contextmanager
def reading_input() -> Iterator[None]:
    """Mark a step that checks what the user gave, so that a ValueError there is about that."""
    try:
        yield
    except ValueError as error:
        raise UsageError(str(error)) from error
