"""Numba set-up: decorators, methods on named tuples, and a disk cache keyed on the sources.

Jitclasses, closures and functions passed as arguments all defeat Numba's disk cache. Named tuples
do not, so each compiled part is a named tuple of arrays whose methods are resolved from its class.
"""

import contextlib
import contextvars
import functools
import getpass
import hashlib
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
import platformdirs
from numba.core import caching, cgutils, codegen, event, registry, types
from numba.core.runtime import rtsys
from numba.extending import intrinsic, overload_method

from leaf.numerics.linking import CalleeCompiler
from leaf.numerics.structs import StructType

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")
Part = TypeVar("Part", bound=type)

# Sums may be reordered, which vectorises them. No flag assumes that NaN or infinity is absent.
_REORDER = {"contract", "reassoc", "nsz"}


def cache_dir() -> Path | None:
    """Return $LEAF_CACHE_DIR if it can be read, and else a folder that can be written."""
    chosen = os.environ.get("LEAF_CACHE_DIR")
    return Path(chosen) if chosen and os.access(chosen, os.R_OK | os.X_OK) else writable_cache_dir()


def writable_cache_dir() -> Path | None:
    """Return the first writable of $LEAF_CACHE_DIR, the user's cache and a private temp folder."""
    chosen = os.environ.get("LEAF_CACHE_DIR")
    if chosen and _usable(Path(chosen), 0o777):  # the umask says who else may read it
        return Path(chosen)
    if _usable(folder := platformdirs.user_cache_path("leaf-admm")):
        return folder
    try:
        folder = Path(tempfile.gettempdir()) / f"leaf-admm-{getpass.getuser()}"
    except (OSError, KeyError):
        return None
    # The cache holds machine code, so a folder that somebody else made in /tmp is not trusted.
    if _usable(folder) and (not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()):
        return folder
    return None


def _usable(folder: Path, mode: int = 0o700) -> bool:
    try:
        folder.mkdir(mode=mode, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _package_digest() -> str:
    """Hash every module with compiled code: Numba alone misses edits to a callee's file.

    The processor and the Python count too, so that a folder is all of use here or is passed over.
    """
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    features = codegen.get_host_cpu_features() if features is None else features
    target = numba.__version__, sys.version_info[:2], processor, features
    digest = hashlib.sha256(repr(target).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"leaf.numerics.jit" in source or path.parent.name == "numerics":
            digest.update(source)
    return digest.hexdigest()[:16]


@functools.cache
def code_dir() -> Path | None:
    """A folder that cannot be written, as in a container, serves if it holds this very code."""
    root = cache_dir()
    if root is None or not (root / "compiled" / _package_digest()).is_dir():
        root = writable_cache_dir()
    return root and root / "compiled" / _package_digest()


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any, source: str) -> None:
        self._py_file = source
        self._name = hashlib.sha256(function.__module__.encode()).hexdigest()[:8]

    def get_cache_path(self) -> str:
        return str(code_dir())

    def get_source_stamp(self) -> str:
        return hashlib.sha256(Path(self._py_file).read_bytes()).hexdigest()

    def get_disambiguator(self) -> str:
        return self._name

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first import all its implementations, which loaded code has no use for.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # a damaged pickle can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from filelock import FileLock

        # Two unlocked writers can give different signatures the same data file.
        try:
            with FileLock(Path(self.cache_path) / "lock"):
                super().save_overload(signature, result)
        except OSError:
            pass  # A full disk costs the next process a compilation, and nothing else.


class _Announcer(event.Listener):
    """Says once that the wait is a compilation."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and hasattr(happening.data["dispatcher"], "leaf_options"):
            self.said = True
            print(
                "leaf: compiling for this machine, which can take a minute or two; later runs "
                "reuse the code, and `python -m leaf.precompile` makes all of it ahead",
                file=sys.stderr,
            )

    def on_end(self, happening: Any) -> None:
        pass


ANNOUNCER = _Announcer()
event.register("numba:compile", ANNOUNCER)
_INTERPRETS = contextvars.ContextVar("interprets", default=False)
is_interpreting = _INTERPRETS.get


@contextlib.contextmanager
def interpreting() -> Iterator[None]:
    """In this thread, run as plain Python whatever has not been compiled yet."""
    token = _INTERPRETS.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _INTERPRETS.reset(token)


def intrinsic_of(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make an intrinsic, which is `plain` where Python calls it."""

    def decorate(definition: Any) -> Any:
        made = intrinsic(definition)
        made.__class__ = type("Intrinsic", (type(made),), {"__call__": staticmethod(plain)})
        return made

    return decorate


class _Dispatcher(registry.CPUDispatcher):
    """A compiled function whose compiled callers get `callee`, which is quicker to build."""

    leaf_options: dict[str, Any]

    @functools.cached_property
    def callee(self) -> Any:
        return numba.njit(**_as_callee(self.leaf_options))(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_

    def _compile_for_args(self, *arguments: Any) -> Any:
        return self.py_func if is_interpreting() else super()._compile_for_args(*arguments)


def _as_callee(options: dict[str, Any]) -> dict[str, Any]:
    return options | {"pipeline_class": CalleeCompiler, "no_cpython_wrapper": True}


def _decorator(**options: Any) -> Callable[[Function], Function]:
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False, **options}
    options["nogil"] = True

    def decorate(function: Function) -> Function:
        compiled = numba.njit(**options)(function)
        if not numba.config.DISABLE_JIT:
            compiled.__class__, compiled.leaf_options = _Dispatcher, options
            if code_dir() is not None:
                compiled._cache = _Cache(function)
        return cast(Function, compiled)

    return decorate


#: Compile a function that may allocate arrays.
allocating = _decorator(fastmath=_REORDER, _nrt=True)
#: Compile a function that allocates nothing, and so needs no reference counting.
kernel = _decorator(fastmath=_REORDER, _nrt=False)
#: The same, inlined into its callers: for methods, whose `self` is costly to pass.
inlined = _decorator(fastmath=_REORDER, _nrt=False, forceinline=True)
#: Inlined, with the order of operations kept as written.
ordered = _decorator(fastmath={"contract"}, _nrt=False, forceinline=True)


def part(cls: Part) -> Part:
    """Let compiled code call the compiled methods of a NamedTuple or a Struct."""
    for name, method in vars(cls).items():
        if hasattr(method, "leaf_options"):
            _register(cls, name, method)
    return cls


_METHODS: dict[tuple[type, str], Callable[..., Any]] = {}


def _register(cls: type, name: str, method: Any) -> None:
    known = any(name == other for _, other in _METHODS)
    _METHODS[cls, name] = method.py_func
    if known:  # Methods of one name share their signature and options.
        return

    @functools.wraps(method.py_func)
    def choose(self: Any, *arguments: Any) -> Callable[..., Any] | None:
        return _METHODS.get((self.instance_class, name))

    options = {"jit_options": _as_callee(method.leaf_options), "strict": False}
    for owner in StructType, types.BaseNamedTuple:
        overload_method(owner, name, **options)(choose)


def switch(functions: dict[int, Any]) -> Callable[..., bool]:
    """For compiled code: call(key, arguments) calls that key's function, and says if it has one."""

    def plain(key: int, arguments: tuple[Any, ...]) -> bool:
        if key in functions:
            functions[key](*arguments)
        return key in functions

    @intrinsic_of(plain)
    def call(typing: Any, key: Any, arguments: Any) -> Any:
        kinds = {case: numba.typeof(function) for case, function in functions.items()}
        calls = {
            case: typing.resolve_function_type(kinds[case], tuple(arguments), {}) for case in kinds
        }

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            found = context.get_constant(types.boolean, False)
            for case, signature in calls.items():
                is_case = builder.icmp_signed("==", values[0], values[0].type(case))
                with builder.if_then(is_case):
                    callee = context.get_function(kinds[case], signature)
                    callee(builder, cgutils.unpack_tuple(builder, values[1]))
                found = builder.or_(found, is_case)
            return found

        return types.boolean(key, arguments), emit

    return call


def unchecked(function: Function) -> Function:
    """Return `function` without Numba's dispatch, which takes microseconds over a named tuple.

    The class of the first argument must determine the types of all that are not plain numbers.
    """
    compiled, entries = cast(Any, function), {}

    def call(*arguments: Any) -> Any:
        kind = type(arguments[0])
        if kind not in entries:
            pairs = zip(compiled.py_func.__annotations__.values(), arguments, strict=False)
            values = (hint(value) if hint in (bool, int, float) else value for hint, value in pairs)
            entries[kind] = compiled.compile(tuple(map(compiled.typeof_pyval, values)))
        return entries[kind](*arguments)

    return function if numba.config.DISABLE_JIT else cast(Function, call)


def shielded(function: Callable[..., Value], *arguments: Any) -> Value:
    """Call compiled code that returns arrays, and hold back Ctrl-C until it has.

    Numba runs Python code to hand an array back, and crashes if that code is interrupted. Calls
    on a hot path return plain numbers instead, and write into arrays that they are given.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *received: held.append(received))
    try:
        return function(*arguments)
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


def interpreted(function: Function) -> Function:
    """Return the Python original of a compiled loop, which accepts parts written in Python."""
    return cast(Function, getattr(function, "py_func", function))
