"""Set up an environment, then run lint, types, import boundaries and tests.

Other arguments go to pytest.
"""

import argparse
import subprocess
import sys

from environment import ROOT, prepare

STATIC_CHECKS = {
    "lint": ["ruff", "check", "."],
    "formatting": ["ruff", "format", "--check", "."],
    "types": ["mypy"],
    # In a shared cache, each platform would discard the other's work.
    "types on Windows": ["mypy", "--platform", "win32", "--cache-dir", ".mypy_cache/win32"],
    "import boundaries": ["lint-imports"],
}
PYTEST = ["pytest", "-q", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--slow", action="store_true", help="also run the tests marked slow")
    options, pytest_words = parser.parse_known_args()
    selection = [] if options.slow else ["-m", "not slow"]
    checks = STATIC_CHECKS | {"tests": [*PYTEST, *selection, *pytest_words]}
    tools = prepare("check", ".[dev]").parent
    failed = [
        name
        for name, (tool, *words) in checks.items()
        if subprocess.call([tools / tool, *words], cwd=ROOT)
    ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
