"""A private virtual environment for the scripts that must work on a fresh machine."""

import os
import subprocess
import sys
import venv
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def prepare(name: str, requirement: str, others: Sequence[str] = ()) -> Path:
    """Install the checkout into `.venv-NAME-X.Y`, unless done already. Returns its Python.

    `others` are installed too. One written `NAME==VERSION` overrules `constraints.txt`.
    """
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("daclab needs Python 3.11 or later")
    folder = ROOT / f".venv-{name}-{sys.version_info[0]}.{sys.version_info[1]}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "installed.txt"
    recipe = f"{ROOT} {others}".encode() + b"".join(
        (ROOT / file).read_bytes() for file in ("pyproject.toml", "constraints.txt")
    )
    if not (stamp.exists() and stamp.read_bytes() == recipe):
        print(f"Setting up {folder.name}, which takes a minute or two.", file=sys.stderr)
        venv.create(folder, with_pip=True, clear=True)
        constraints = folder / "constraints.txt"
        constraints.write_text(_constraints_beside(others), encoding="utf-8")
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        if subprocess.call(
            [python, *install, "-c", constraints, "-e", requirement, *others], cwd=ROOT
        ):
            sys.exit("The installation failed; pip's messages are above.")
        stamp.write_bytes(recipe)
    return python


def _constraints_beside(others: Sequence[str]) -> str:
    overruled = {other.partition("==")[0].lower() for other in others if "==" in other}
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines(keepends=True)
    return "".join(line for line in lines if line.partition("==")[0].lower() not in overruled)
