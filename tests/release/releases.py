"""The releases that the code is held to, and where the tests keep what each one made."""

import json
import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

import daclab

_HERE = Path(__file__).parent


class Release(NamedTuple):
    version: str
    commit: str
    record_format: int

    @property
    def examples(self):
        return _HERE / self.version / "examples"

    @property
    def stored(self):
        return _HERE.parent / f"stored/format-{self.record_format}"

    @property
    def configs(self):
        """The names of its example configurations."""
        return sorted(path.stem for path in self.examples.glob("configs/*.yaml"))

    def snapshot_path(self, part):
        return _HERE / self.version / f"snapshot/{part}.json"

    @cache  # noqa: B019  (the few releases live as long as the cache does)
    def snapshot(self, part):
        return json.loads(self.snapshot_path(part).read_bytes())


V1, V2 = RELEASES = Release("0.1.0", "7ca1842", 1), Release("0.2.0", "8a5801d", 2)


def on_path():
    """The release that `import daclab` found. Only a release may make its own fixtures."""
    git = ["git", "-C", Path(daclab.__file__).parent]
    head = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True)
    edited = subprocess.check_output([*git, "status", "--porcelain", "--untracked-files=no"])
    for release in RELEASES:
        if head.startswith(release.commit) and not edited:
            return release
    raise SystemExit("put an unedited checkout of a release on PYTHONPATH; this daclab is another")
