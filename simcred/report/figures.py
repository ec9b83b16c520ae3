"""Matplotlib's figures, in the report's style whatever the user's settings, and their SVG."""

import base64
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from simcred.report.wording import printable

_LONGEST_LABEL = 24


@contextmanager
def new_figure(inches: tuple[float, float], layout: Any = None) -> Iterator[Any]:
    # Imported here, as only the last stage of a run needs it.
    from matplotlib import rc_context, rcParamsDefault
    from matplotlib.figure import Figure

    style: Any = {k: v for k, v in rcParamsDefault.items() if k != "backend"}
    style |= {"svg.fonttype": "none", "font.size": 11, "svg.hashsalt": "simcred"}
    with rc_context(style | {"text.parse_math": False}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs that only the viewer's fonts have
        yield Figure(inches, 130, layout=layout)


def short(name: str) -> str:
    """Its middle is left out, as long names mostly differ at their ends."""
    text, kept = " ".join(printable(name).split()), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: kept - 1]}…{text[-kept:]}"


def inline(figure: Any) -> str:
    svg = _svg(figure)
    return re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :])  # HTML implies them.


def data_url(figure: Any) -> str:
    encoded = base64.b64encode(_svg(figure).encode(errors="replace"))
    return f"data:image/svg+xml;base64,{encoded.decode()}"


def _svg(figure: Any) -> str:
    drawing, unsaid = io.StringIO(), dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(drawing, format="svg", metadata=unsaid)
    # A hundredth of a point is fine enough, and saves a third of a long line.
    return re.sub("<path [^>]*>", _rounded, drawing.getvalue())


def _rounded(path: re.Match[str]) -> str:
    return re.sub(r"(\.\d\d)\d+", r"\1", path[0])
