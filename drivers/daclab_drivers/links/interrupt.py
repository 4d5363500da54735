"""Ctrl-C, held back while an exchange is under way."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable

# The same functions without the wrappers for enums, which cost a third of a short exchange.
_signals = getattr(signal, "_signal", signal)


class FirstInterruptDeferred:
    """Lets the exchange finish before the first Ctrl-C takes effect. The second acts at once."""

    _previous: Callable[..., object] | None = None
    _pending = False
    #: The process is about to be ended, so no exchange is worth finishing.
    hurry = False

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread():
            handler = _signals.getsignal(signal.SIGINT)
            if callable(handler):
                self._previous = handler
                _signals.signal(signal.SIGINT, self._interrupted)

    def __exit__(self, *exception: object) -> None:
        if self._previous:
            _signals.signal(signal.SIGINT, self._previous)
            if self._pending:
                self._previous(signal.SIGINT, None)

    def _interrupted(self, number: int, frame: object) -> None:
        self._pending = not (self._pending or self.hurry)
        if self._previous and not self._pending:
            self._previous(number, None)
