"""What each residual is divided by, so that one maximum never mixes units unnoticed."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.tolerance import Tolerance
from simcred.errors import StudyError, Warn, choices, listed
from simcred.flows.interval.records import Record
from simcred.models.sites import Site
from simcred.study.interval import IntervalKeys
from simcred.study.mixed_units import common_unit
from simcred.study.units import same_unit

Units = Mapping[tuple[str, str], str]  # by each site and output that is fitted; "" if not stated


def chosen_outputs(key: str, keys: IntervalKeys, sites: Sequence[Site]) -> dict[str, list[str]]:
    """By site. A site with none of them is left out."""
    known = [name for site in sites for k in site.outputs for name in (k, f"{site.name}.{k}")]
    for table, names in (("outputs", keys.outputs or ()), ("scale", keys.scale.named)):
        for name in (name for name in names if name not in known):
            raise StudyError(
                f"{key}.{table}: the job's sites measure no output {name!r}. {choices(name, known)}"
            )
    wanted = set(keys.outputs or known)
    chosen = {
        site.name: [k for k in site.outputs if {k, f"{site.name}.{k}"} & wanted] for site in sites
    }
    return {site: outputs for site, outputs in chosen.items() if outputs}


def output_units(sites: Sequence[Site], records: Sequence[Record]) -> Units:
    fitted = {(one.site, output) for one in records for output in one.rows}
    return {
        (site.name, k): common_unit(site.experiments, ("output", k)) or site.model_units.get(k, "")
        for site in sites
        for k in site.outputs
        if (site.name, k) in fitted
    }


def accuracy_unit(key: str, keys: IntervalKeys, units: Units, warn: Warn) -> str:
    """Of an absolute error, where one is stated. Outputs that cannot be compared are refused."""
    if keys.measure == "absolute":
        return _one_unit(key, units, units, warn)
    if keys.measure == "relative":
        return ""
    sharing: dict[int, list[tuple[str, str]]] = {}
    for site, output in units:
        if (scale := keys.scale.of(site, output)) is None:
            raise StudyError(
                f"{key}.scale: the output {output!r} at sites.{site} has measurements but no "
                "scale. Add one for it, or leave it out with outputs = [...]."
            )
        if scale.absolute:  # One number cannot be in two units.
            sharing.setdefault(id(scale), []).append((site, output))
    for own in sharing.values():
        _one_unit(key, own, units, warn)
    return ""


def _one_unit(key: str, outputs: Collection[tuple[str, str]], units: Units, warn: Warn) -> str:
    stated = [one for one in outputs if units[one]]
    for other in (one for one in stated if not same_unit(units[one], units[stated[0]], True)):
        pair = stated[0], other
        names = [k if stated[0][1] != other[1] else f"{site}.{k}" for site, k in pair]
        raise StudyError(
            f"{key}: {names[0]!r} is in {units[pair[0]]} and {names[1]!r} in {units[other]}, so "
            f"one largest error cannot compare them. {_remedy(names)}"
        )
    names = list(dict.fromkeys(output for _, output in outputs))
    if len(names) > 1 and len(stated) < len(outputs):
        warn(
            f"{key}: the errors of {listed(names)} are compared as they stand, and the data do "
            f"not say that they share a unit. {_remedy(names)}"
        )
        return ""
    return units[stated[0]] if stated else ""


def _remedy(names: Sequence[str]) -> str:
    table = ", ".join(f"{name} = ..." for name in names[:3])
    return (
        f"Give each the error that is to count as 1, with scale = {{ {table} }}; or set error = "
        '"relative"; or fit one, with outputs = [...].'
    )


def scales(key: str, keys: IntervalKeys, record: Record, output: str) -> Floats:
    """Over the record's fitted measurements of that output."""
    default = Tolerance(of_value=1.0) if keys.error == "relative" else Tolerance(absolute=1.0)
    use, rows = ("output", output), record.rows[output]
    scale = keys.scale.of(record.site, output) or default
    widths = scale.widths(record.experiment.values(use))[rows]
    for row in rows[widths == 0][:1]:
        raise StudyError(
            f"{key}: {record.experiment.place(row, use)}: the measured value is zero, so an error "
            "relative to it is not defined. Leave it out, as with the site's `window`; or use a "
            'scale that cannot vanish, as in scale = "0.5 + 5%"; or use the absolute error.'
        )
    return np.asarray(widths)
