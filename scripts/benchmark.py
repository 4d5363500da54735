"""Print the rows of docs/performance.md.

Needs the `dev` extra, and the peers that benchmarks/capture.py names. Give group names to run
only those.
"""

import importlib
import sys

GROUPS = ("host", "deep_capture", "capture", "spectrum", "transport", "bench_time")


def main():
    for group in sys.argv[1:] or GROUPS:
        print(f"\n{group}\n\n| Work | Measured |\n|---|---|")
        for work, measured in importlib.import_module(f"benchmarks.{group}").rows():
            print(f"| {work} | {measured} |", flush=True)


if __name__ == "__main__":
    main()
