"""Lets Ctrl-C through while a solver works. Python sees a signal only once compiled code has returned."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")

_THREAD_NAME = "hvactwin solver"
_LOOK_FOR_SIGNALS_S = 0.1
_STOPPING_S = 1.0


def interruptible(solve: Callable[[], Result], cancel: Callable[[], object] | None = None) -> Result:
    """Run ``solve()`` on a thread of its own. Ctrl-C calls ``cancel``; without one, the thread is left to finish."""
    if threading.current_thread() is not threading.main_thread():
        return solve()
    outcome = Future[Result]()

    def work() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name=_THREAD_NAME, daemon=True)
    try:
        thread.start()
        while not outcome.done():
            wait([outcome], _LOOK_FOR_SIGNALS_S)
        thread.join()
    except BaseException:
        if cancel:
            cancel()
            wait([outcome], _STOPPING_S)
        raise
    return outcome.result()


def solver_left_running() -> bool:
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
