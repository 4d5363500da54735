"""`driver: command`: run the user's own program for each code."""

from __future__ import annotations

import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from daclab_drivers.errors import InstrumentError, LinkError, SettingError
from daclab_drivers.names import note
from daclab_drivers.scpi import checked
from daclab_drivers.static import StaticSource, check_template

_QUOTED_BYTES = 400


def _checked_argv(name: str, argv: object) -> list[str]:
    if not (
        isinstance(argv, list | tuple)
        and argv
        and all(type(word) in (str, int, float) and "\0" not in str(word) for word in argv)
    ):
        raise SettingError(
            f'{name} must list a program and its arguments, as in [python, set_dac.py, "{{code}}"] '
            f"with its quotes; not {argv!r}"
        )
    return [str(word) for word in argv]


class CommandSource(StaticSource):
    """The program must exit with 0 once the code is set. No shell reads its arguments."""

    def __init__(
        self,
        *,
        argv: Sequence[str],
        stop: Sequence[str] | None = None,
        folder: str | Path = ".",
        settle_s: float = 0.0,
        timeout_s: float = 30.0,
    ) -> None:
        self._argv = _checked_argv("argv", argv)
        check_template("argv", " ".join(self._argv))
        self._stop = None if stop is None else _checked_argv("stop", stop)
        self._folder = Path(folder).expanduser()
        self._settle_s = checked("settle_s", settle_s, 0, 3600)
        self._timeout_s = checked("timeout_s", timeout_s, 0.01, 3600)

    def set_code(self, code: int) -> None:
        self._run([self._filled(word, code) for word in self._argv])
        time.sleep(self._settle_s)

    def stop(self) -> None:
        if self._stop is None:
            super().stop()
        elif self._codes_used:
            self._codes_used = None
            self._run(self._stop)

    def load_time_s(self, points: int) -> float:
        return 0.1 + self._settle_s

    def _run(self, argv: list[str]) -> None:
        shown = subprocess.list2cmdline(argv)
        note(self, f"run {shown!a}")
        # A pipe would wait for any helper that the program leaves running.
        with tempfile.TemporaryFile() as output:
            try:
                # Standard input may be carrying typed readings, which the program must not take.
                status = subprocess.run(
                    argv,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    cwd=self._folder,
                    timeout=self._timeout_s,
                ).returncode
            except subprocess.TimeoutExpired:
                raise LinkError(
                    f"`{shown}` did not end in {self._timeout_s:g} s. It must exit once the code "
                    "is set; if it is only slow, raise timeout_s"
                ) from None
            except OSError as error:
                raise InstrumentError(
                    f"cannot run {argv[0]!r} in {self._folder.resolve()}: {error.strerror}. "
                    "Check argv and folder"
                ) from error
            if status:
                output.seek(max(output.seek(0, 2) - _QUOTED_BYTES, 0))
                said = " ".join(output.read().decode(errors="replace").split())
                raise InstrumentError(
                    f"`{shown}` failed with exit status {status}"
                    + (f", and said {said!r}" if said else "")
                )
