"""What a `coupling` job has found, in plain sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

from simcred.errors import listed
from simcred.report.wording import counted, number, precise

_MOST_TRADES = 4
_LITTLE = 0.05  # of the whole system's error
_ROUNDING = 1e-6  # of the measurements


def percent(share: float | None) -> str:
    if share is None:
        return "n/a"
    return "<0.1%" if 0 < share < 0.0005 else f"{100 * share:z,.1f}%"


def verdict(job: Mapping[str, Any]) -> list[str]:
    return [*_search(job), *_ranking(job), *_trades(job), *_doubts(job)]


def _search(job: Mapping[str, Any]) -> Iterator[str]:
    sites, objective = job["sites"], number(job["objective"], 5)
    count = counted(sum(site["measurements"] for site in sites.values()), "measurement")
    if not job["converged"]:
        yield (
            "The search did not converge, so nothing below can be relied on. It stopped with an "
            f"objective of {objective} over {count}."
        )
        yield from job["reasons"]
        return
    told = f"The search converged, with an objective of {objective} over {count}."
    largest = max(sites, key=lambda name: sites[name]["share"] or 0)
    if len(sites) > 1 and (share := sites[largest]["share"]):
        told += f" The largest share, {percent(share)}, is at {largest!r}."
    yield told


def _ranking(job: Mapping[str, Any]) -> Iterator[str]:
    if len(job["ranking"]) < 2:
        return
    first, second, *_ = job["ranking"]
    name, error = first["constituent"], job["system_error"]
    if error is not None and error < _ROUNDING:
        yield "The coupled model meets the whole-system tests, so no constituent needs work."
    elif first["explained"] is None:
        yield (
            f"{name!r} is furthest from its own tests. How much of the whole system's error that "
            "explains is not known."
        )
    elif first["explained"] < _LITTLE:
        yield (
            "No constituent stands out: each explains less than "
            f"{_LITTLE:.0%} of the whole system's error. That error may be noise, or lie in what "
            "no test of a constituent shows."
        )
    elif first["tied_with"]:
        yield (
            f"These tests cannot tell which of {listed([name, *first['tied_with']])} most needs "
            "work, as an error in one looks like an error in another. More separate tests would "
            "tell them apart."
        )
    else:
        yield (
            f"{name!r} most needs work: it explains "
            f"{percent(first['explained'])} of the whole system's error. Next is "
            f"{second['constituent']!r}, with {percent(second['explained'])}."
        )


def _trades(job: Mapping[str, Any]) -> Iterator[str]:
    moves = [
        f"{name!r} from {precise(alone['estimate'], alone['standard_error'])} to "
        f"{precise(job['parameters'][name], alone['standard_error'])}"
        for name, alone in job["separate_estimates"].items()
        if alone["moved"]
    ]
    if len(moves) > _MOST_TRADES:
        moves[_MOST_TRADES:] = [f"and {len(moves) - _MOST_TRADES} more"]
    if moves:
        yield (
            f"The whole-system tests pull {', '.join(moves)}, away from what the separate tests "
            "give. Such a value makes up for a model's error, so do not take it for the real one."
        )


def _doubts(job: Mapping[str, Any]) -> Iterator[str]:
    if job["not_identifiable"]:
        yield f"The data do not determine {listed(job['not_identifiable'])}."
    if job["on_bound"]:
        yield f"A bound, and not the data, settles {listed(job['on_bound'])}."
    beyond = [
        f"{one['input']} of {one['constituent']!r}" for one in job["spans"] if not one["covered"]
    ]
    if beyond:
        yield f"The whole system goes beyond the separate tests in {', '.join(beyond)}."
