"""Progress bars on standard error, for work that turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from importlib.util import find_spec

_DELAY = 0.7
_inside_bar: ContextVar[bool] = ContextVar("inside_bar", default=False)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of ``total`` steps.

    The bar appears only on a terminal or in a notebook, after a short delay, and only for the outermost task.
    """
    watched = sys.stderr.isatty() or ("ipykernel" in sys.modules and find_spec("ipywidgets") is not None)
    if _inside_bar.get() or not watched:
        yield lambda: None
        return

    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(label, total=total)
    due = time.monotonic() + _DELAY
    token = _inside_bar.set(True)
    with ExitStack() as stack:
        stack.callback(_inside_bar.reset, token)

        def advance() -> None:
            bar.advance(task)
            if not bar.live.is_started and time.monotonic() > due:
                stack.enter_context(bar)

        yield advance
