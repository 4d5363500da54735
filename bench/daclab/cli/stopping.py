"""Any polite request to stop must unwind as Ctrl-C does, so that the outputs go off."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT.
_CLOSING_EVENTS = (2, 5, 6)


@contextmanager
def stops_as_interrupts() -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
                number = getattr(signal, name, None)
                if number and signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, signal.default_int_handler)
                    stack.callback(signal.signal, number, signal.SIG_DFL)
            if hasattr(ctypes, "windll"):
                stack.enter_context(_console_held_open(ctypes))
        yield


@contextmanager
def _console_held_open(windows: Any) -> Iterator[None]:
    """When its console closes, Windows ends a process as soon as the handler returns.

    A signal's handler returns before Python has acted on it. This one runs in a thread of its own,
    and waits for the command to unwind, for which Windows allows about 5 s.
    """
    unwound = threading.Event()

    def handle(event: int) -> bool:
        if event not in _CLOSING_EVENTS:
            return False
        from daclab_drivers.links.interrupt import FirstInterruptDeferred

        FirstInterruptDeferred.hurry = True
        signal.raise_signal(signal.SIGINT)  # The only signal that wakes a sleep on Windows.
        unwound.wait()
        FirstInterruptDeferred.hurry = False
        return True

    handler = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
    _HANDLERS.append(handler)
    set_handler = windows.windll.kernel32.SetConsoleCtrlHandler
    set_handler(handler, True)
    try:
        yield
    finally:
        unwound.set()  # First, since removing a handler waits for one that is running.
        set_handler(handler, False)


# Kept for good, since Windows may still be inside one when the command has returned.
_HANDLERS: list[object] = []
