"""report.html: one file, with no script and no request."""

from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from simcred.report.digest import View
from simcred.report.jobs import digest


def report_page(summary: Mapping[str, Any], jobs: Sequence[View]) -> str:
    environment = Environment(
        loader=PackageLoader("simcred.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja").render(
        summary=summary, jobs=[(view, digest(view.summary)) for view in jobs]
    )
