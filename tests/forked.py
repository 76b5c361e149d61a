"""Run `python -m` in a fork of a process that has imported preloaded.py.

That saves each of sixty commands about five seconds.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path


def _as_main(module, arguments, cwd, env, draws, folder):
    for number, name in (1, "stdout"), (2, "stderr"):
        os.dup2(os.open(Path(folder, name), os.O_WRONLY | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    multiprocessing.set_start_method(None, force=True)
    sys.path[:0], sys.argv = env["PYTHONPATH"].split(os.pathsep), [module, *arguments]
    if not draws:  # the figures are still built
        from experiments.report.drawing import Drawing

        Drawing.render = lambda drawing: (b"", b"")
    try:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    except Exception:
        traceback.print_exc()
        sys.exit(1)


def run_module(module, arguments, cwd, env, draws):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.preloaded"])
    with tempfile.TemporaryDirectory() as folder:
        child = context.Process(target=_as_main, args=(module, arguments, cwd, env, draws, folder))
        child.start()
        child.join()
        output = (Path(folder, name).read_text() for name in ("stdout", "stderr"))
        return subprocess.CompletedProcess([module, *arguments], child.exitcode, *output)
