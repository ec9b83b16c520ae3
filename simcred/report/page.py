"""report.html: one file, which makes no request."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from simcred.report.digest import Table, View
from simcred.report.jobs import digest
from simcred.report.panel import MOST_POINTS, SYMBOLS

_MOST_BYTES = 9_000_000
_MOST_KEYS, _MOST_HASHES, _MOST_OF_STUDY = 21, 200, 100_000


def report_page(summary: Mapping[str, Any], jobs: Sequence[View], study: str) -> str:
    """`study` is the text of the one that was run."""
    rendered = partial(
        _template().render,
        summary=summary,
        jobs=[(view, digest(view.summary), view.sections()) for view in jobs],
        hashes=_hashes(summary["provenance"]),
        study=study[:_MOST_OF_STUDY]
        + "\n# study.toml has the rest." * (len(study) > _MOST_OF_STUDY),
        symbols=SYMBOLS,
        most_keys=_MOST_KEYS,
    )
    for most_points in (MOST_POINTS, MOST_POINTS // 4, MOST_POINTS // 16):
        if len(page := rendered(most_points=most_points)) <= _MOST_BYTES:
            break
    return page


def main_part(page: str) -> str:
    """All that it shows, to be set in another page."""
    return page[page.index("<main") : page.rindex("</body>")]


@cache
def _template() -> Template:
    return Environment(
        loader=PackageLoader("simcred.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template("page.html.jinja")


def _hashes(provenance: Mapping[str, Any]) -> Table:
    rows = [[kind, *pair] for kind in ("models", "files") for pair in provenance[kind].items()]
    cells = [[f"{name}{' (the whole model)' * (k == 'models')}", own] for k, name, own in rows]
    caption = "summary.json has the rest." * (len(cells) > _MOST_HASHES)
    return Table(("Model or file", "SHA-256"), cells[:_MOST_HASHES], caption=caption)
