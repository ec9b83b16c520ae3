"""What `simcred compare` says."""

from collections.abc import Iterator, Mapping
from typing import Any

from simcred.report.digest import Table
from simcred.report.wording import number, output_name


def comparison_table(comparison: Mapping[str, Any]) -> Table:
    rows = [
        [one["site"], output_name(one), one["better"] or "neither", f"{one['experiments']:,}"]
        + [number(one["crps"][side]) for side in ("first", "second")]
        + [" to ".join(f"{end:+.3g}" for end in one["interval"])]
        for one in comparison["results"]
    ]
    headings = ("Site", "Output", "Better", "Experiments", "First", "Second", "Difference")
    caption = "CRPS, where lower is better, and the 95% interval of the second's less the first's."
    return Table(headings, rows, 4, caption)


def comparison_verdict(comparison: Mapping[str, Any]) -> Iterator[str]:
    results = comparison["results"]
    if better := comparison["better"]:
        count = sum(one["better"] == better for one in results)
        where = f" in {count} of {len(results)} outputs, and worse in none" * (len(results) > 1)
        yield f"The {better} is better{where}, beyond sampling error."
    elif any(one["better"] for one in results):
        yield "Neither is better throughout: each wins in some outputs."
    else:
        yield "Neither is shown to be better."
    for one in results:
        place = f"{one['output']} at {one['site']}"
        if one["better"] and one["experiments"] == 1:
            yield f"For {place} that rests on one experiment, and may not hold for other specimens."
        elif one["lower"] and not one["better"]:
            yield (
                f"For {place}, the {one['lower']} is closer to these {one['experiments']:,} "
                "experiments, but they differ too much to show that it would be for others. More "
                "experiments would settle it."
            )
