"""python -m benchmarks [CASE ...]: the table of docs/performance.md.

Each case runs in a process of its own, whose memory and that of its workers is sampled from here.
"""

import contextlib
import json
import subprocess
import sys
import time

import psutil

from benchmarks.cases import CASES

#: The cases whose memory is dqlib's alone, with no baseline's on top.
MEMORY = ("simulations", "memory", "draws", "multiplier", "million")


def measure(name: str) -> None:
    code = f"import json, benchmarks.cases as c; print(json.dumps(c.CASES[{name!r}]()))"
    total = largest = 0
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        root = psutil.Process(process.pid)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                sizes = [each.memory_info().rss for each in (root, *root.children(recursive=True))]
                total, largest = max(total, sum(sizes)), max(largest, *sizes)
            time.sleep(0.1)
        if process.returncode:
            sys.exit(f"The case {name} failed.")
        rows = json.loads(process.communicate()[0])
    peak = f"; {total / 1e9:.2f} GB in all, {largest / 1e9:.2f} GB in one process"
    for what, text, target in rows:
        print(f"| {what} | {text}{peak if name in MEMORY else ''} | {target} |", flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"Unknown cases {sorted(unknown)}; choose from {', '.join(CASES)}.")
    print("| Case | Measured | Target |\n|---|---|---|")
    for case in sys.argv[1:] or CASES:
        measure(case)
