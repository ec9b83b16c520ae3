"""The figures on reading in docs/performance.md: python benchmarks/reading.py [ROWS]

Exits with 1 if a goal is missed. Run it on an otherwise idle machine.
"""

import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import show_ratio, take_turns

from simcred.study.formats.keys import FormatKeys
from simcred.study.formats.reading import read_table

PEAK = """
import sys, threading, time, psutil, pandas, pyarrow.compute
sys.path.insert(0, sys.argv[1])
from reading import ours
process = psutil.Process()
before = peak = process.memory_info().rss
reader = threading.Thread(target=ours, args=[sys.argv[2]])
reader.start()
while reader.is_alive():
    peak = max(peak, process.memory_info().rss)
    time.sleep(0.005)
print((peak - before) / 1e6)
"""


def ours(path):
    table = read_table(Path(path), "table", FormatKeys())
    return [table.times(column) for column in table.columns if column != "specimen"]


def write(path, rows, line="{t:.3f},{x:.6f},{y!r}\n", heading="t,x,y\n", respell=str):
    random = np.random.default_rng(0)
    with path.open("w", newline="") as file:
        file.write(heading)
        for start in range(0, rows, 100_000):
            counts = np.arange(start, min(start + 100_000, rows))
            stamps = (np.datetime64("2024-01-01", "ms") + counts).astype(str).tolist()
            columns = ((counts / 1000).tolist(), *random.normal(0, 50, (2, len(counts))).tolist())
            lines = (
                line.format(t=t, x=x, y=y, stamp=stamp, gap="" if x > 80 else f"{x:.6f}")
                for t, x, y, stamp in zip(*columns, stamps, strict=True)
            )
            file.write(respell("".join(lines)))
    return path


def against_pandas(what, path, goal=None, **options):
    """A ratio of 0.5 is twice the time of pandas, whose default parser may be off by a bit."""
    theirs = partial(pd.read_csv, path, **options)
    np.testing.assert_allclose(ours(path)[-1], theirs()["y"], rtol=1e-9)  # This warms both up.
    seconds = take_turns({"pandas": theirs, "simcred": partial(ours, path)}, 7)
    met = show_ratio(f"{what}, speed against pandas", *seconds.values(), goal)
    return met, statistics.median(seconds["simcred"])


def clean(path, rows):
    """Time and memory for each row must not grow with the table."""
    costs = []
    for count in (rows // 4, rows):
        goal = 0.5 if count == rows else None
        met, seconds = against_pandas(f"a clean CSV of {count:,} rows", write(path, count), goal)
        peak = float(subprocess.check_output([sys.executable, "-c", PEAK, sys.path[0], path]))
        print(f"its {path.stat().st_size / 1e6:.0f} MB take {peak:.0f} MB of memory at the peak")
        costs.append(np.array([seconds, peak]) / count)
    growth = costs[1] / costs[0]
    linear = bool((growth < 1.25).all())
    print(
        f"with 4 times the rows, each takes {growth[0]:.2f} times as long and {growth[1]:.2f} "
        f"times the memory, goal 1.25: {'met' if linear else 'MISSED'}"
    )
    return met and linear


def dialects(path, rows):
    def continental(text):
        return text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")

    files = {
        "gaps and a units row": (
            {"line": "{t:.3f},{gap},{y!r}\n", "heading": "t,x,y\ns,m,N\n"},
            {"skiprows": [1]},
        ),
        "semicolons, decimal commas and CR LF": (
            {"heading": "t;x;y\r\n", "respell": continental},
            {"sep": ";", "decimal": ","},
        ),
        "timestamps": ({"line": "{stamp},{x:.6f},{y!r}\n"}, {"parse_dates": ["t"]}),
        "quoted labels": ({"line": '"A, 1",{t:.3f},{y!r}\n', "heading": "specimen,t,y\n"}, {}),
        "aligned columns": (
            {"line": "{t:12.3f}{x:14.6f}{y:16.7E}\n", "heading": "t x y\n"},
            {"sep": r"\s+"},
        ),
    }
    for what, (written, options) in files.items():
        against_pandas(f"{rows:,} rows with {what}", write(path, rows, **written), **options)


def small(path):
    """As a program writes one for each realization."""
    write(path, 200, "{t:12.3f}{x:14.6f}{y:16.7E}\n", "# solver 1.2\n# t x y\n")
    seconds = take_turns({"simcred": partial(ours, path)}, 200)["simcred"]
    print(f"a solver's 200 rows: {1000 * statistics.median(seconds):.1f} ms")


if __name__ == "__main__":
    rows = int(float(sys.argv[1])) if sys.argv[1:] else 10_000_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        small(path)
        dialects(path, rows // 5)
        sys.exit(not clean(path, rows))
