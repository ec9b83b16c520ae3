"""A site's keys serve its `data` and its `validation_data` alike, which they may not both suit."""

from collections.abc import Iterator, Mapping

from simcred.errors import listed
from simcred.flows.unit_warnings import units_at
from simcred.models.sites import Site, Sites
from simcred.study.inputs import PerExperiment
from simcred.study.load import LoadedStudy
from simcred.study.mixed_units import described
from simcred.study.units import same_unit


def held_out_warnings(prepared: Sites) -> Iterator[str]:
    """For the sites where the jobs read both."""
    for name, keys in prepared.study.keys.sites.items():
        ways = {one.fitting: one for one in prepared.prepared(name)}
        if len(ways) == 2 and keys.validation_data and keys.validation_data != keys.data:
            yield from _other_units(ways[True], ways[False])
            yield from _shared_settings(prepared.study, ways[True], ways[False])


def _other_units(fitted: Site, held_out: Site) -> Iterator[str]:
    units = units_at(fitted)
    for use, unit in units_at(held_out).items():
        if not same_unit(units.get(use, unit), unit):
            yield (
                f"sites.{fitted.name}: {described(use)} is in {units[use]} in its data, but in "
                f"{unit} in its validation_data. Both are read alike, so convert one set of files."
            )


def _shared_settings(study: LoadedStudy, fitted: Site, held_out: Site) -> Iterator[str]:
    """A list counts each set's experiments from the first, and a name may be in both sets."""
    names = [one.name for one in held_out.experiments]
    in_both = [one.name for one in fitted.experiments if one.name in names]
    for name, form in study.inputs_at(fitted.name).items():
        if isinstance(form, PerExperiment) and name in fitted.simulations[0].simulation.constants:
            by_name = isinstance(form.per_experiment, Mapping)
            if sharing := in_both if by_name else names:
                yield (
                    f"{study.input_key(fitted.name, name)}: in the validation_data of "
                    f"sites.{fitted.name}, {listed(sharing)} get(s) the same per_experiment "
                    "value(s) as in its data. If they were tested otherwise, name the experiments "
                    "apart and give a table by name, or read this input from a column."
                )
