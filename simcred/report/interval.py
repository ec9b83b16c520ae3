"""An `interval` job in words and tables."""

from collections.abc import Iterator

from simcred.errors import listed
from simcred.report import interval_words as words
from simcred.report.digest import Digest, Table, Wording
from simcred.report.fits import failed_points, held_inputs, planned_cost
from simcred.report.interval_verdict import verdict
from simcred.report.interval_words import Entry
from simcred.report.wording import counted, number, with_unit

_MOST_GROUPS = 16
_MOST_PARAMETERS = 4  # beside a group's accuracy


def _digest(job: Entry) -> Digest:
    tables = [_group_table(job), _output_table(job), _range_table(job), failed_points(job)]
    return Digest(
        "Interval accuracy",
        f"{counted(len(job['groups']), 'group')} fitted in {job['model_runs']:,} model runs "
        f"({job['simulated']:,} made now)",
        [table for table in tables if table.rows],
        verdict(job),
        bool(job["requirement"]) or not job["passed"],
        list(_notes(job)),
    )


def _planned(job: Entry) -> str:
    groups = job["groups"]
    told = (
        f"finds the least worst {job['error']} error over {listed(job['parameters'])} in "
        f"{counted(len(groups), 'group')}, with "
        f"{counted(sum(one['measurements'] for one in groups), 'measurement')} in all"
    )
    told += f", holding {listed(job['held'])}." if job["held"] else "."
    if joined := [one for one in groups if len(one["members"]) > 1]:
        members = (f"{one['site']}.{one['experiment']}" for one in joined[0]["members"])
        told += f" Experiments are joined in {counted(len(joined), 'group')}: "
        told += f"{joined[0]['name']!r} has {listed(members, 5)}."
    if law := job["extrapolation"]:
        told += (
            f" It extrapolates to {law['input']} = {law['to']:g}, from {len(law['tested']):,} "
            f"tested values between {law['tested'][0]:g} and {law['tested'][-1]:g}."
        )
    return f"{told} {planned_cost(job)}"


def _group_table(job: Entry) -> Table:
    names = list(job["nominal"]) if len(job["nominal"]) <= _MOST_PARAMETERS else []
    rows = [
        [
            words.marked(one),
            *(words.figure(job, one[key]) for key in ("accuracy", "nominal_error")),
            f"{one['measurements']:,}",
            *(number(one["parameters"][k], 7) if k in one["parameters"] else "" for k in names),
        ]
        for one in (job["groups"][k] for k in words.worst_first(job, _MOST_GROUPS))
    ]
    headings = [words.heading(job, name) for name in ("Accuracy", "At nominal")]
    caption = "The largest error with a group's best parameters, and with the nominal ones."
    if len(rows) < len(job["groups"]):
        caption += f" These are the worst {len(rows)}: summary.json has all."
    return Table(("Group", *headings, "Values", *names), rows, 3 + len(names), caption)


def _output_table(job: Entry) -> Table:
    """Only where the accuracy does not already say it."""
    told = job["error"] == "absolute" and len({one["output"] for one in job["outputs"]}) == 1
    rows = [
        [one["site"], with_unit(one["output"], one["unit"])]
        + [number(one[key], 5) for key in ("error", "nominal_error")]
        for one in ([] if told else job["outputs"])
    ]
    caption = "Each output's largest error, in its own unit."
    return Table(("Site", "Output", "Best case", "At nominal"), rows, 2, caption)


def _range_table(job: Entry) -> Table:
    if not (ranges := job["ranges"]) or not ranges["groups"]:
        return Table((), ())
    rows = [
        [name, words.span(one["common"]) if one["common"] else _disjoint(job, name, one)]
        for name, one in ranges["parameters"].items()
        if one["common"] or one["apart"]
    ]
    caption = (
        f"The values that still meet {words.size(job, ranges['accuracy'])}, if the other "
        "parameters may follow."
    )
    shared = "Range" if len(job["groups"]) == 1 else "Common to the groups that meet it"
    return Table(("Parameter", shared), rows, caption=caption)


def _disjoint(job: Entry, name: str, found: Entry) -> str:
    pair = (job["groups"][k] for k in found["apart"])
    return "none: " + "; ".join(
        f"{words.span(one['ranges'][name])} in {one['name']}" for one in pair
    )


def _notes(job: Entry) -> Iterator[str]:
    if job["held"]:
        yield held_inputs(job)
    if loose := [one for one in job["groups"] if one["undetermined"] and one["informative"]]:
        first = loose[0]
        told = (
            f"In {counted(len(loose), 'group')}, other values of "
            f"{listed(first['undetermined'], 5)} give the same accuracy, so do not rely on those "
            "reported. The accuracy is unaffected."
        )
        if first["rank"] < (count := len(first["parameters"])):
            told += f" The data of {first['name']!r} fix {counted(first['rank'], 'combination')} "
            told += f"of its {count} parameters."
        yield told
    if job["failed"]:
        points = counted(job["failed"], "point")
        yield f"The model failed at {points}, which the searches kept away from."


WORDING = Wording(_digest, _planned)
