"""Which experiments were made on one specimen, and so share their parameters."""

from collections.abc import Mapping, Sequence

from simcred.errors import StudyError, Warn, choices
from simcred.flows.interval.records import Record
from simcred.study.interval import Grouping


def grouped(
    key: str, grouping: Grouping, records: Sequence[Record], warn: Warn
) -> list[tuple[str, list[Record]]]:
    """Each group's name and members, in the order of their first."""
    if isinstance(grouping, Mapping):
        names = _listed(f"{key}.groups", grouping, records)
    elif grouping == "experiment":
        names = {}
    else:
        names = {one: one.site if grouping == "site" else one.experiment.name for one in records}
    groups: dict[str | Record, list[Record]] = {}
    for one in records:
        groups.setdefault(names.get(one, one), []).append(one)
    if grouping == "name" and len(groups) == len(records):
        warn(
            f'{key}.groups: no two experiments have the same name, so "name" joins none. '
            "`simcred check` shows their names. Or list each group's members."
        )
    one_site = len({one.site for one in records}) == 1
    return [
        (k if isinstance(k, str) else k.experiment.name if one_site else _in_full(k), members)
        for k, members in groups.items()
    ]


def _in_full(record: Record) -> str:
    return f"{record.site}.{record.experiment.name}"


def _listed(
    key: str, table: Mapping[str, Sequence[str]], records: Sequence[Record]
) -> dict[Record, str]:
    """A member is a site, or else `site.experiment`, or else every experiment of that name."""
    meanings: dict[str, list[Record]] = {}
    for called in (lambda one: one.experiment.name, _in_full, lambda one: one.site):
        own: dict[str, list[Record]] = {}
        for one in records:
            own.setdefault(called(one), []).append(one)
        meanings |= own
    names: dict[Record, str] = {}
    for name, members in table.items():
        for member in members:
            if member not in meanings:
                raise StudyError(
                    f"{key}: the job fits no site or experiment {member!r}. "
                    + choices(member, [*{one.site: 0 for one in records}, *map(_in_full, records)])
                )
            for one in meanings[member]:
                if names.setdefault(one, name) != name:
                    raise StudyError(
                        f"{key}: {_in_full(one)!r} is in both {names[one]!r} and {name!r}. An "
                        "experiment is made on one specimen, so take it out of one."
                    )
    return names
