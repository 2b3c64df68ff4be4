"""The user's own canceller: finding its function, calling it with checks, and sending it to other processes."""

import contextlib
import functools
import hashlib
import importlib
import importlib.util
import inspect
import pickle
import sys
import sysconfig
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.units import Complexes

Function = Callable[[Complexes, Complexes, slice], ArrayLike]
"""(tx, rx_train, train) -> estimate"""

_ABSURD = 1e30
"""An estimate this many times the received signal would overflow the statistics of its residual."""


class CancellerError(InputError):
    """The user's canceller cannot be loaded, or failed."""


class Own(str):
    """A canceller's name that carries the user's function, and so goes wherever a built-in canceller's name goes.

    A plain string never runs code, whatever it says. Only `load` and `wrap` make one of these.
    """

    _function: Function | None
    _folder: str
    _packed: bytes

    def __new__(cls, name: str, function: Function | None, folder: str = "", packed: bytes = b"") -> "Own":
        own = super().__new__(cls, name)
        own._function, own._folder, own._packed = function, folder, packed
        return own

    def __reduce__(self) -> tuple[Any, ...]:
        """The function is unpacked when it is called, where a failure can be reported under its name."""
        return Own, (str(self), None, self._folder, self.pack())

    def __deepcopy__(self, memo: object) -> str:
        """`dataclasses.asdict` makes results into plain data, which holds the name alone."""
        return str(self)

    def renamed(self, name: str) -> "Own":
        return Own(name, self._function, self._folder, self._packed)

    def pack(self) -> bytes:
        """With the code of the user's own modules if possible, since a cluster may not have their files."""
        import cloudpickle

        if not self._packed:
            with contextlib.suppress(Exception), _by_value(self._function, self._folder):
                self._packed = cloudpickle.dumps(self._function)
        if not self._packed:
            advice = "; make what cannot be pickled inside the function, or work without jobs and Dask"
            with _guarded(self, "cannot be sent to other processes:", advice):
                self._packed = cloudpickle.dumps(self._function)
        return self._packed

    def call(self, tx: Complexes, rx_train: Complexes, train: slice) -> tuple[Complexes, float]:
        """The estimate, and the seconds that it took. The function gets copies, and its answer is copied."""
        if (function := self._function) is None:
            with _guarded(self, "cannot be loaded by a worker:", "; install what it imports on every worker"):
                function = _unpack(self._packed, self._folder)
        arguments = np.array(tx, np.complex128), np.array(rx_train, np.complex128), train
        with _guarded(self, "raised"):
            began = time.perf_counter()
            answer = function(*arguments)
            time_s = time.perf_counter() - began
        with _guarded(self, "returned something that is no array:"):
            estimate = np.asarray(answer)
        if estimate.shape != tx.shape or estimate.dtype.kind not in "iufc":
            found = f"shape {estimate.shape}" if estimate.dtype.kind in "iufc" else f"a {type(answer).__name__}"
            raise CancellerError(
                f"canceller {self}: returned {'None' if answer is None else found}; it must return one number for "
                f"each sample of tx, shape {tx.shape}"
            )
        estimate = np.array(estimate, np.complex128)
        if not (finite := np.isfinite(estimate)).all():
            raise CancellerError(
                f"canceller {self}: returned NaN or infinity in {np.count_nonzero(~finite)} of {len(tx)} samples, "
                f"first at sample {finite.argmin()}; every sample must be finite"
            )
        if (peak := float(np.abs(estimate).max())) > _ABSURD * (float(np.abs(rx_train).max()) or 1.0):
            raise CancellerError(f"canceller {self}: diverged, to {peak:.3g}; the estimate is in the units of rx_train")
        return estimate, time_s


def wrap(function: Function, name: str = "") -> Own:
    """The default name has a colon, so that it is never a built-in canceller's."""
    inner = _defined(function)
    name = name or f"{getattr(inner, '__module__', '')}:{inner.__name__}"
    try:
        inspect.signature(function, follow_wrapped=False).bind(None, None, None)
    except TypeError as error:
        raise CancellerError(f"canceller {name}: must be a function of (tx, rx_train, train): {error}") from error
    except ValueError:  # Compiled functions may have no signature.
        pass
    return Own(name, function, _folder_of(inner))


def load(text: str) -> Own:
    """From `module:name` or `path/to/file.py:name`. This runs that code, so `text` must come from the user."""
    where, _, attribute = (part.strip() for part in text.rpartition(":"))
    if not (where and attribute):
        raise CancellerError(f"canceller {text}: write it as module:name or path/to/file.py:name")
    is_file = where.endswith(".py") or "/" in where or "\\" in where
    path = Path(where if is_file else f"{where}.py").expanduser().absolute()
    if is_file and not (path.suffix == ".py" and path.is_file()):
        raise CancellerError(f"canceller {text}: there is no Python file {path}; check the path")
    with _guarded(text, "cannot be imported:", f"; modules are looked for in {path.parent} and among those installed"):
        _search_too(str(path.parent))
        found: Any = _import_file(path) if path.is_file() else importlib.import_module(where)
    for part in attribute.split("."):
        if not hasattr(found, part):
            offered = [name for name, value in inspect.getmembers(found, inspect.isfunction) if name[0] != "_"]
            has = f"; it has {', '.join(offered[:12])}" * bool(offered)
            raise CancellerError(f"canceller {text}: {where} has no {attribute!r}{has}")
        found = getattr(found, part)
    if not callable(found):
        raise CancellerError(f"canceller {text}: is a {type(found).__name__}, not a function of (tx, rx_train, train)")
    return wrap(found, text)


@contextlib.contextmanager
def _guarded(name: str, failure: str, advice: str = "") -> Iterator[None]:
    """Around the user's code. What it prints goes to standard error, where it cannot spoil JSON."""
    alone = threading.current_thread() is threading.main_thread()  # Threads would restore each other's stream.
    try:
        with contextlib.redirect_stdout(sys.stderr) if alone else contextlib.nullcontext(), np.errstate():
            yield
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)]
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        said = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise CancellerError(f"canceller {name}: {failure} {said}{place}{'' if frames else advice}") from error


def _is_users(file: str) -> bool:
    """Neither installed, nor Python's, nor ours."""
    path = Path(file)
    return not (
        file.startswith("<frozen")
        or {"site-packages", "dist-packages"} & set(path.parts)
        or path.is_relative_to(sysconfig.get_path("stdlib"))
        or path.is_relative_to(Path(__file__).parents[1])
    )


def _search_too(folder: str) -> None:
    """Last, so that a file in it cannot stand in for a library that is imported later."""
    if folder and folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()


def _import_file(path: Path) -> ModuleType:
    """Under its own name, unless that means another module."""
    name = path.stem
    known = importlib.util.find_spec(name) if name.isidentifier() and name != "__main__" else None
    if not (known and known.origin and Path(known.origin).resolve() == path.resolve()):
        name = f"canceller_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _defined(function: Any) -> Any:
    """The function or class that was written, behind a partial or an instance."""
    while isinstance(function, functools.partial):
        function = function.func
    return function if hasattr(function, "__name__") else type(function)


def _package_of(function: Any) -> ModuleType | None:
    return sys.modules.get(str(getattr(_defined(function), "__module__", "")).partition(".")[0])


def _folder_of(function: Any) -> str:
    """Where its module or package is imported from. Empty for one that is installed."""
    package = _package_of(function)
    place = next(iter(getattr(package, "__path__", ())), None) or getattr(package, "__file__", None)
    return str(Path(place).absolute().parent) if place and _is_users(place) else ""


@contextlib.contextmanager
def _by_value(function: Any, folder: str) -> Iterator[None]:
    """Has cloudpickle take the code of the function's module or package, and of the modules beside it."""
    import cloudpickle

    package, already = _package_of(function), cloudpickle.list_registry_pickle_by_value()
    modules = {
        module
        for module in list(sys.modules.values())
        if folder and type(module) is ModuleType and module.__name__ not in already
        if module is package or Path(vars(module).get("__file__") or "").parent == Path(folder)
    }
    with contextlib.ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@functools.lru_cache(maxsize=1)
def _unpack(packed: bytes, folder: str) -> Function:
    _search_too(folder)
    function: Function = pickle.loads(packed)
    return function
