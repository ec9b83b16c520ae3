"""Write the synthetic delays.csv beside this file: python make_data.py

In each session the antennas, clocks and sources are off the catalogue by amounts of their own.
The noise is uniform, and never over 0.05 ns.
"""

import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

SEED, SESSIONS, SCANS, NOISE = 1, 4, 24, 0.05
random = np.random.default_rng(SEED)
catalogue = runpy.run_path(str(Path(__file__).with_name("vlbi.py")))

lines = ["session,hour,first,second,source,delay [ns]"]
for session in range(SESSIONS):
    antennas = catalogue["ANTENNAS"] + random.uniform(-1, 1, (4, 3))
    sources = catalogue["SOURCES"] + catalogue["MILLIARCSECOND"] * random.uniform(-20, 20, (3, 2))
    clocks = random.uniform(-20, 20, 4)
    for hour in range(SCANS):
        ascension, declination = sources[source := hour % len(sources)]
        direction = Rotation.from_euler("yz", [-declination, ascension]).apply([1, 0, 0])
        in_space = Rotation.from_euler("z", catalogue["TURN"] * hour).apply(antennas)
        readings = in_space @ direction / catalogue["LIGHT"] + clocks
        for first, second in combinations(range(4), 2):
            measured = readings[first] - readings[second] + random.uniform(-NOISE, NOISE)
            lines.append(
                f"day_{session + 1},{hour},{first + 1},{second + 1},{source + 1},{measured:.6f}"
            )
Path(__file__).with_name("delays.csv").write_text("\n".join(lines) + "\n")
