"""One physical model, a body that cools, in each of the forms that a model can take."""

import re
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest

SOURCES = Path(__file__).parent / "models" / "cooling"

STUDY = """
    model = "cooling.py:temperature"
    [inputs]
    start = { dist = "normal", mean = 90, std = 2 }
    rate = { dist = "lognormal", mean = 0.3, std = 0.03 }
    ambient = 20.0
    [sites.lab]
    data = "test_*.csv"
    [validate]
    realizations = 40
    tolerance = [1.5, "5%"]
"""
FILES = {
    "study.toml": STUDY,
    "cooling.py": """
        import math
        import numpy as np

        def temperature(start, rate, ambient, t):
            return ambient + (start - ambient) * np.exp(-rate * t)

        def scalar(start, rate, ambient, t):
            assert type(start) is type(rate) is float
            return {"temperature": [ambient + (start - ambient) * math.exp(-rate * x) for x in t]}
    """,
    "test_1.csv": "t,temperature\n0,90.5\n0.5,80\n1.25,69\n3,47.5\n4,41.5\n",
    "test_2.csv": "t,temperature\n0,89\n1,71\n2.5,54\n4,\n",
    "deck.txt": "{{start}} {{rate}} {{ambient}}\n",
}
INSTANTS = np.array([0, 0.5, 1, 1.25, 2.5, 3, 4])


def closed_form(start, rate, t, ambient=20.0):
    return ambient + (start - ambient) * np.exp(-rate * t)


def compiler():
    return shutil.which("cc") or pytest.skip("no C compiler")


def build_program(path):
    subprocess.run([compiler(), "-O1", "-o", path, SOURCES / "solver.c", "-lm"], check=True)
    return path


def build_fmu(path, version, *edits, rate_factor=1):
    """`edits` are pairs of old and new text in its description. The factor has its own library."""
    import fmpy

    headers = Path(fmpy.__file__).parent / "c-code"
    # An FMU must export every function, even those that it does not support.
    declared = (headers / f"fmi{version}Functions.h").read_text()
    names = re.findall(r"#define (fmi\d\w+) +fmi\dFullName", declared)
    refusals = "".join(f"__attribute__((weak)) int {name}() {{ return 3; }}\n" for name in names)
    description = (SOURCES / f"fmi{version}.xml").read_text()
    for old, new in edits:
        assert old in description
        description = description.replace(old, new)
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path, "w") as archive:

        def build(library, source, *flags):
            line = [compiler(), "-shared", "-fPIC", "-o", library, "-xc", "-", *flags]
            subprocess.run(line, input=source.encode(), cwd=folder, check=True)
            platform = fmpy.platform if version == 2 else fmpy.platform_tuple
            archive.write(Path(folder, library), f"binaries/{platform}/{library}")

        build("libfactor.so", f"double rate_factor(void) {{ return {rate_factor}; }}")
        linked = ["-L.", "-lfactor", "-lm", "-Wl,-rpath,$ORIGIN"]
        source = [f"-DFMI={version}", f"-I{headers}", SOURCES / "fmu.c"]
        build(f"cooling{fmpy.sharedLibraryExtension}", refusals, *source, *linked)
        archive.writestr("modelDescription.xml", description)
    return path
