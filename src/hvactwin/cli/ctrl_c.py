"""Makes one Ctrl-C enough.

Python raises it in whatever code is running. A finaliser, a callback from C or a library's bare ``except`` then
drops it, and the command would go on.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue

# Long enough to leave the code that dropped it.
_PAUSE_S = 0.05
# What catches it time after time, as a debugger's prompt does, means to.
_MOST_REPEATS = 5


@contextmanager
def repeated_if_dropped() -> Iterator[None]:
    """In this block, a ``KeyboardInterrupt`` that ceases to exist was dropped, and is sent again."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    # Unlike a lock, this queue is safe to use in a finaliser.
    dropped, ended, usual_hook = SimpleQueue[None](), threading.Event(), sys.unraisablehook

    class CtrlC(KeyboardInterrupt):
        def __del__(self) -> None:
            dropped.put(None)

    def interrupt(*_: object) -> None:
        raise CtrlC

    def report_others(unraisable: "sys.UnraisableHookArgs") -> None:
        if unraisable.exc_type is not CtrlC:
            usual_hook(unraisable)

    def repeat() -> None:
        for _ in range(_MOST_REPEATS):
            dropped.get()
            if ended.wait(_PAUSE_S):
                return
            _interrupt_main_thread()

    threading.Thread(target=repeat, daemon=True).start()
    sys.unraisablehook = report_others
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        ended.set()
        dropped.put(None)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:
        # Only a real signal wakes a thread that waits.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
