"""Set up an environment, then run lint, types, import boundaries and tests.

Other arguments go to pytest.
"""

import argparse
import re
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
#: What `--lowest` installs in place of the `dev` extra, some of which needs newer libraries than
#: we do. A test that runs there must get the rest through `pytest.importorskip`.
TEST_TOOLS = ["hypothesis", "jsonschema", "psutil", "pytest", "pytest-xdist"]


def lowest_versions() -> list[str]:
    """Each library that a user can install with daclab, pinned to its lower bound."""
    import tomllib  # Here, so that a Python too old to have it is otherwise refused in words.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = project["dependencies"]
    for name, extra in project["optional-dependencies"].items():
        if name != "dev":
            requirements += extra
    pins = []
    for requirement in requirements:
        if not (bound := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
            sys.exit(f"pyproject.toml: give {requirement!r} a lower bound, as NAME>=VERSION")
        pins.append(f"{bound[1]}=={bound[2]}")
    return pins


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--slow", action="store_true", help="also run the tests marked slow")
    parser.add_argument(
        "--lowest",
        action="store_true",
        help="only test, on the lowest versions that pyproject.toml allows (needs Python 3.11)",
    )
    options, pytest_words = parser.parse_known_args()
    selection = [] if options.slow else ["-m", "not slow"]
    checks = {"tests": [*PYTEST, *selection, *pytest_words]}
    if options.lowest:
        tools = prepare("lowest", ".", lowest_versions() + TEST_TOOLS).parent
    else:
        checks = STATIC_CHECKS | checks
        tools = prepare("check", ".[dev]").parent
    failed = [
        name
        for name, (tool, *words) in checks.items()
        if subprocess.call([tools / tool, *words], cwd=ROOT)
    ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
