"""Import boundaries, the public surface, and installation."""

import ast
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import daclab
import daclab_drivers
from daclab.method_names import METHODS

ROOT = Path(__file__).parents[1]


@cache
def nodes(path):
    return list(ast.walk(ast.parse(path.read_bytes())))


def imports(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which this check cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def importers(folder, *modules):
    """The files under `folder` that import any of these modules."""
    return {
        path.relative_to(ROOT / folder).as_posix()
        for path in (ROOT / folder).rglob("*.py")
        if any(f"{name}.".startswith(f"{m}.") for name in imports(path) for m in modules)
    }


def test_estimators_are_pure():
    package = ROOT / "bench/daclab"
    paths = {
        path for name in ("model", "signals", "chain") for path in (package / name).rglob("*.py")
    }
    # Estimators, and whatever they import from among the stages.
    waiting = list(package.glob("stages/*/estimator.py"))
    while waiting:
        paths.add(path := waiting.pop())
        names = {
            name.rpartition(".")[0] for name in imports(path) if name.startswith("daclab.stages")
        }
        waiting += {ROOT / "bench" / f"{name.replace('.', '/')}.py" for name in names} - paths
    modules = [".".join(("daclab", *p.relative_to(package).with_suffix("").parts)) for p in paths]
    allowed = "numpy scipy math numbers dataclasses functools itertools typing collections "
    allowed += "__future__ statistics daclab.errors daclab.units"
    for path in paths:
        for name in imports(path):
            known = (*allowed.split(), *modules)
            assert any(f"{name}.".startswith(f"{m}.") for m in known), (path, name)
        calls = [n.func for n in nodes(path) if isinstance(n, ast.Call)]
        names = {getattr(call, "id", None) or getattr(call, "attr", None) for call in calls}
        assert not names & {"open", "print", "load", "save", "loadtxt", "savetxt", "tofile"}


def test_nothing_tests_a_methods_name():
    for path in (ROOT / "bench/daclab").rglob("*.py"):
        for node in nodes(path):
            if isinstance(node, ast.Compare) and "method" in ast.unparse(node):
                words = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
                assert not words & METHODS.keys(), (path, node.lineno)


def test_no_procedure_or_driver_can_see_the_simulator():
    assert importers("bench/daclab", "daclab_drivers.sim") == {
        "config/model.py",
        "running/session.py",
    }
    assert all(
        p.startswith("sim/") for p in importers("drivers/daclab_drivers", "daclab_drivers.sim")
    )


def test_the_simulator_shares_only_errors_and_array_types_with_the_drivers():
    paths = (ROOT / "drivers/daclab_drivers/sim").rglob("*.py")
    used = {name for path in paths for name in imports(path) if name.startswith("daclab_drivers")}
    outside = {name for name in used if name.split(".")[1] not in ("sim", "errors")}
    assert outside <= {"daclab_drivers.base.Codes", "daclab_drivers.base.Floats"}


@pytest.mark.parametrize("package", [daclab, daclab_drivers])
def test_every_public_name_exists_and_is_in_the_manual(package):
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert callable(getattr(package, name))
        assert f"`{name}" in manual


def test_help_needs_neither_numpy_nor_rich():
    script = "import sys, daclab.cli; print('numpy' in sys.modules)\n"
    script += "import daclab.cli.run; print('rich' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False"] * 2


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_commands_work_once_installed(tmp_path, route):
    def call(*words, **options):
        return subprocess.run(list(map(str, words)), cwd=tmp_path, check=True, **options)

    copy = tmp_path / "copy"
    for folder in ("bench", "drivers", "configs"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, copy)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in ("init -q", "add .", "commit -qm copy"):
        call(*git, *words.split())
    requirement = f"git+{copy.as_uri()}"
    if route == "wheel":
        call(*pip, "wheel", *offline, requirement)
        (requirement,) = tmp_path.glob("*.whl")
    call(*pip, "install", *offline, "--no-compile", "--target", "site", requirement)

    script = """
import daclab, daclab_drivers.sim, daclab.cli, pathlib
assert all("site" in pathlib.Path(m.__file__).parts for m in (daclab, daclab_drivers.sim))
assert daclab.cli.main(["demo", "--out", "demo"]) == 0
# The demo has shown that pictures can be drawn.
import matplotlib.figure
matplotlib.figure.Figure.savefig = lambda *arguments, **options: None
brief = "include: daclab.yaml\\nmeasure: {harmonics: 3, max_time_s: 90}"
pathlib.Path("brief.yaml").write_text(brief)
for words in (
    "init", "plan daclab.yaml", "run brief.yaml --out run", "analyze run",
    "pattern --bits 8 --out sine.txt",
    "reconstruct site/daclab/configs/table1.csv --bits 14 --out t",
):
    assert daclab.cli.main(words.split()) == 0, words
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    call(sys.executable, "-c", script, env=environment)
    assert (tmp_path / "demo/report.html").is_file()
    command = [sys.executable, "-m", "daclab", "sim", "daclab.yaml"]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as server:
        first_line = server.stdout.readline()
        server.terminate()
    assert b"127.0.0.1" in first_line
