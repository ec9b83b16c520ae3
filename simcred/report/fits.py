"""What every job that fits parameters says of its cost, held inputs and failures."""

from collections.abc import Mapping
from typing import Any

from simcred.report.digest import Table
from simcred.report.wording import duration, number


def planned_cost(job: Mapping[str, Any]) -> str:
    stored = {"nothing": "", "part": " It will resume.", "result": " Its result is stored."}
    return (
        f"From nothing, that takes some {job['model_runs']:,} model runs, or about "
        f"{duration(max(job['model_seconds'], 1))}.{stored[job['stored']]}"
    )


def held_inputs(job: Mapping[str, Any]) -> str:
    return "Held: " + ", ".join(f"{k} = {number(v, 6)}" for k, v in job["held"].items()) + "."


def failed_points(job: Mapping[str, Any]) -> Table:
    rows = [
        [
            one["site"],
            (one["error"].splitlines() or [""])[-1 if one["cause"] == "raised" else 0],
            ", ".join(
                f"{k} = {'infinite' if v is None else repr(v)}" for k, v in one["inputs"].items()
            ),
            f"{one['count']:,} {one['cause']}",
        ]
        for one in job["failures"]
    ]
    caption = "A point that failed in each way. summary.json has the whole of its error."
    return Table(("Site", "Error", "Inputs", "Points"), rows, 1, caption)
