"""report.html: one file, with no script and no request."""

from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from simcred.report.validate import ValidateView
from simcred.report.wording import failure_note, failure_table, result_table, verdict


def report_page(summary: Mapping[str, Any], jobs: Sequence[ValidateView]) -> str:
    environment = Environment(
        loader=PackageLoader("simcred.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja").render(
        summary=summary,
        jobs=jobs,
        result_table=result_table,
        failure_note=failure_note,
        failure_table=failure_table,
        verdict=verdict,
    )
