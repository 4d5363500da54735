"""The command line. Each command is a module here, imported only when it is chosen."""

import argparse
import errno
import importlib
import io
import sys
from collections.abc import Sequence

from daclab.cli.stopping import stops_as_interrupts
from daclab.errors import InputError, exit_message
from daclab.version import VERSION

COMMANDS = {
    "demo": "measure a simulated DAC and write a report",
    "init": "write a commented configuration to start from",
    "plan": "show frequencies, settings and bench time, without touching instruments",
    "check": "identify the instruments and try each command that a run needs",
    "run": "measure one point or a sweep",
    "analyze": "compute results and report again from stored readings",
    "compare": "overlay runs or code,volts files, and give their differences",
    "correct": "write a run's code-correction table",
    "pattern": "write a sine, or your own waveform, as a pattern file",
    "reconstruct": "get the curve from a file: code,volts rows, a capture, a trace or harmonics",
    "inspect": "show what was understood of a file",
    "chain": "design the output chain: droop, images and filter order",
    "sim": "serve the simulated instruments on loopback",
}
_DESCRIPTION = "Measure a DAC's transfer function with a spectrum analyzer."
_EXIT_STATUS = """exit status: 0 done; 1 a limit failed or could not be shown to hold;
2 bad input; 3 instrument fault; 130 interrupted"""


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="daclab", description=_DESCRIPTION, epilog=_EXIT_STATUS)
    parser.add_argument("--version", action="version", version=f"daclab {VERSION}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv and argv[0] == name:
            module = importlib.import_module(f"daclab.cli.{name}")
            module.add_arguments(command)
            command.add_argument("--traceback", action="store_true", help="show where errors arise")
            command.set_defaults(run=module.run)
    if not argv:
        parser.print_help(sys.stderr)
    return parser.parse_args(argv)


def _remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "make room on that disk"
    if isinstance(error, PermissionError):
        return "close any program that has it open, such as Excel, and check its permissions"
    return "check the path, its permissions and the disk"


def _explain(error: BaseException) -> tuple[int, str]:
    from daclab_drivers import InstrumentError, SettingError

    if isinstance(error, KeyboardInterrupt):
        return 130, "interrupted"
    if isinstance(error, SystemExit):
        return 3, exit_message(error)
    if isinstance(error, InstrumentError):
        return 3, str(error)
    if isinstance(error, InputError | SettingError):
        return 2, str(error)
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return 2, f"{place}{error.strerror or error}; {_remedy(error)}"
    return 2, f"unexpected {type(error).__name__}: {error}. Please report it, with --traceback."


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A part's name may hold characters that a Windows console lacks.
            stream.reconfigure(errors="backslashreplace")
    args = None
    try:
        with stops_as_interrupts():
            args = _parse(sys.argv[1:] if argv is None else argv)
            return int(args.run(args))
    except BaseException as error:
        if args is None and isinstance(error, SystemExit):
            raise  # From argparse: help, the version, or a wrong flag.
        if args and args.traceback:
            import traceback

            traceback.print_exc()
        status, message = _explain(error)
        print(f"daclab: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return status
