"""A limit on processor time for algebra, which can otherwise run for ever."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")


class GaveUp(Exception):
    """The algebra has no answer within its means."""


class _OutOfTime(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


class Budget:
    """Seconds shared by several steps, so that one hard step cannot starve the others."""

    def __init__(self, seconds: float) -> None:
        self._left = self._total = seconds
        self.unfinished: list[str] = []

    def attempt(self, name: str, step: Callable[[], _T], share: float = 1 / 3) -> _T | None:
        """The step's result, or None if it gives up or uses up its ``share``. Steps must not be nested."""
        began, allowed = time.process_time(), min(self._left, share * self._total)
        result = _within(allowed, step) if allowed > 0 else None
        self._left -= time.process_time() - began
        if result is None and name not in self.unfinished:
            self.unfinished.append(name)
        return result


def _within(seconds: float, step: Callable[[], _T]) -> _T | None:
    # An exception sent from a second thread works on every platform and off the main thread, as an alarm would not.
    worker, deadline = threading.get_ident(), time.process_time() + seconds
    lock, running = threading.Lock(), [True]

    def watch() -> None:
        while running[0]:
            time.sleep(0.05)
            with lock:
                if running[0] and time.process_time() > deadline:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(worker), ctypes.py_object(_OutOfTime))

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return step()
        finally:
            running[0] = False
            with lock:
                time.sleep(0)  # An interruption that was on its way arrives here, within the try.
    except (_OutOfTime, GaveUp, RecursionError, ArithmeticError):
        running[0] = False
        return None
