"""A child process that does all the solving, so that a crash or a hang costs only one call."""

import multiprocessing
import os
import signal
import sys
import threading
from typing import Any


class CallError(Exception):
    """The call raised, or its process died."""


class OverrunError(CallError):
    """The call took longer than allowed, and was killed."""


class Worker:
    """Calls methods of `target` in a child, while the parent sleeps and so disturbs no timing."""

    def __init__(self, target: object) -> None:
        self._target = target
        self._process: Any = None
        #: Counts the children started; a new one has lost whatever the last one had warmed up.
        self.generation = 0

    def call(self, seconds: float | None, method: str, *arguments: Any) -> Any:
        if self._process is None:
            context: Any = multiprocessing.get_context(
                "fork" if sys.platform == "linux" else "spawn"
            )
            if multiprocessing.get_start_method(True) == "loky":  # which a new Python lacks
                multiprocessing.set_start_method("spawn", force=True)
            self._pipe, far_end = context.Pipe()
            self._process = context.Process(target=_serve, args=(self._target, far_end))
            self._process.start()
            far_end.close()
        try:
            self._pipe.send((method, arguments))
            if not self._pipe.poll(seconds):
                self.close()
                raise OverrunError(f"killed after {seconds:g} s")
            failed, result = self._pipe.recv()
        except (EOFError, OSError):
            self._process.join(5)
            code = self._process.exitcode
            self.close()
            raise CallError(f"the solver's process died with code {code}") from None
        if failed:
            raise CallError(result)
        return result

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process, self.generation = None, self.generation + 1


def _serve(target: object, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if hasattr(signal, "SIGUSR2"):  # and so is SLURM's warning of a time limit
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    while True:
        method, arguments = pipe.recv()
        try:
            reply = False, getattr(target, method)(*arguments)
        except BaseException as error:  # a Rust panic is no Exception
            reply = True, f"{type(error).__name__}: {error}"
        pipe.send(reply)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
