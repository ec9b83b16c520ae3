"""The outputs of a level whose sensitivities are set beside those of the system's."""

from collections.abc import Mapping, Sequence

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, Warn, choices, listed
from simcred.flows.calibrate.observations import Observed
from simcred.flows.rollup.probes import Wanted
from simcred.models.sites import Site
from simcred.study.rollup import RollupKeys


def counterparts(
    key: str,
    keys: RollupKeys,
    warn: Warn,
    site: Site,
    observed: Mapping[str, Observed],
    output: str,
) -> dict[str, Wanted]:
    """Of the system's `output`, at the experiments that the level is calibrated on."""
    return {own: _fitted_instants(observed, own) for own in _names(key, keys, warn, site, output)}


def _names(key: str, keys: RollupKeys, warn: Warn, site: Site, output: str) -> Sequence[str]:
    outputs = site.simulations[0].simulation.outputs
    if named := keys.counterparts.get(site.name):
        for name in (name for name in named if name not in outputs):
            raise StudyError(
                f"{key}.counterparts.{site.name}: its model has no output {name!r}. "
                + choices(name, outputs)
            )
        return named
    if output in outputs:
        return [output]
    if len(site.outputs) > 1:
        warn(
            f"{key}: sites.{site.name} has no output {output!r}, so its relevance rests on the "
            f"mean sensitivities of {listed(site.outputs)}. To choose, write "
            f'counterparts = {{ {site.name} = "{site.outputs[0]}" }}.'
        )
    return site.outputs


def _fitted_instants(observed: Mapping[str, Observed], output: str) -> Wanted:
    """Where this output was fitted; or, if it was not, where the others were."""
    instants: dict[int, list[Floats]] = {}
    for one in [observed[output]] if output in observed else observed.values():
        for number, record in zip(one.simulations, one.records, strict=True):
            instants.setdefault(number, []).append(record.instants)
    return [(number, np.unique(np.concatenate(own))) for number, own in instants.items()]
