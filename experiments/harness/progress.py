"""What a run says while it works. All of it goes to standard error."""

import time
from collections.abc import Iterator

from rich import markup, progress
from rich.console import Console

#: The seconds between two drawings of a bar, and between two lines where there is no terminal.
_REDRAW_S, _LOG_S = 0.2, 30.0


def say(text: str) -> None:
    Console(stderr=True).print(text, markup=False, highlight=False, soft_wrap=True)


def counted(label: str, count: int) -> Iterator[int]:
    """Yield each index, and show how many are done and how long the rest will take."""
    console = Console(stderr=True)
    columns = [*progress.Progress.get_default_columns()[:2], progress.MofNCompleteColumn()]
    columns += [progress.TimeElapsedColumn(), progress.TextColumn("{task.fields[left]}")]
    # No refresh thread: it would run beside the timed solves.
    with progress.Progress(*columns, console=console, auto_refresh=False) as bars:
        bar = bars.add_task(markup.escape(label), total=count, left="")
        began = shown = time.monotonic()
        for index in range(count):
            yield index
            now, left = time.monotonic(), ""
            if index == 0:  # the first instance also pays for warming up and calibrating
                began = now
            elif index < count - 1:
                left = f"{_spelt((now - began) / index * (count - 1 - index))} left"
            bars.update(bar, advance=1, left=left)
            if now > shown + (_REDRAW_S if console.is_terminal else _LOG_S):
                shown = now
                bars.refresh()
                if left and not console.is_terminal:
                    say(f"{label}: {index + 1:,} of {count:,}, {left}")


def _spelt(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
