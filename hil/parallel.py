"""Spreading calls over processes or a Dask cluster: in order, and with only a few in flight, so memory stays flat."""

import collections
import contextlib
import ctypes
import functools
import importlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from hil.errors import InputError, RunError

if TYPE_CHECKING:
    from hil.model.montecarlo import Mapper

_IN_FLIGHT = 4
"""For each worker."""
_CONNECT_S = 15
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """For processes of our own. glibc returns each record's arrays to the system, and faulting them in again takes a
    quarter of a replay's time."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_MMAP_THRESHOLD, 2**25)
        set_option(_TRIM_THRESHOLD, 2**27)


@contextlib.contextmanager
def workers(jobs: int = 1, dask: str | None = None) -> Iterator["Mapper"]:
    """Something like `map`. `jobs` is a number of processes, or -1 for one a core; `dask` a scheduler's address."""
    if jobs < 1 and jobs != -1:
        raise InputError(f"jobs must be 1 or more, or -1 for one a core, not {jobs}")
    if dask is not None:
        if jobs != 1:
            raise InputError("give either jobs or a Dask address; a cluster has its own number of workers")
        with _client(dask) as client:
            threads = max(1, sum(client.nthreads().values()))
            yield functools.partial(_in_order, functools.partial(client.submit, pure=False), _IN_FLIGHT * threads)
    elif jobs == 1:
        yield map
    else:
        # Unlike those of multiprocessing, these workers do not run the caller's script again.
        from joblib.externals import loky

        count = loky.cpu_count() if jobs == -1 else jobs
        single = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        pool = loky.ProcessPoolExecutor(count, env=single, initializer=_follow, initargs=(os.getpid(),))
        try:
            for _ in range(count):  # They load the analysis while the caller does.
                pool.submit(_warm_up)
            yield functools.partial(_in_order, pool.submit, _IN_FLIGHT * count)
        finally:
            pool.shutdown()  # After an error this waits for the few calls in flight.


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:  # On Windows a launcher may stand between.
        threading.Thread(target=watch, daemon=True).start()


def _warm_up() -> None:
    importlib.import_module("hil.analysis.records").analyses()


def _in_order(
    submit: Callable[..., Any], window: int, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    pending: collections.deque[Any] = collections.deque()
    for item in items:
        # As one object: Dask would look inside a bare argument, and rebuild what it found there.
        pending.append(submit(_Call(function, item)))
        if len(pending) >= window:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class _Call:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self._function, self._item = function, item

    def __call__(self) -> Any:
        return self._function(self._item)

    def __repr__(self) -> str:
        return "fdhil"


@contextlib.contextmanager
def _client(address: str) -> Iterator[Any]:
    if not address.strip():  # Dask would fall back on its own settings.
        raise InputError("the Dask address is empty; give the scheduler's, as tcp://HOST:8786")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a Dask cluster needs the package `distributed`; run: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address}: is no Dask address ({error}); write it as tcp://HOST:8786") from error
    except OSError as error:
        raise RunError(f"{address}: no Dask scheduler answers; check the address, and that it runs") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError as error:
            raise RunError(f"{address}: the cluster has no worker; start one with `dask worker {address}`") from error
        _require_same_version(client, address)
        yield client


def _require_same_version(client: Any, address: str) -> None:
    from hil import __version__

    def installed() -> str:  # Local, so that it travels whole to a worker that lacks this module.
        try:
            import hil
        except ImportError:
            return "none"
        return hil.__version__

    if others := set(client.run(installed).values()) - {__version__}:
        raise RunError(f"{address}: a worker has fdhil {others.pop()}; install {__version__} on all of them")
