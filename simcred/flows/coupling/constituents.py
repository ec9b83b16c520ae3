"""Which sites test a whole system and which a constituent, and their models with corrections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from simcred.core.fitted import ConstituentError
from simcred.core.scalars import RandomScalar
from simcred.errors import StudyError
from simcred.models.corrected import CORRECTIONS, DRAW, CorrectedModel, Corrections
from simcred.models.coupled.model import CoupledModel
from simcred.models.protocol import Model
from simcred.models.simulation import Simulation
from simcred.study.load import LoadedStudy
from simcred.study.model_keys import AnyModelKeys, CoupleKeys


@dataclass(frozen=True)
class Role:
    """A site's. A constituent has one name here, whatever each coupled model calls it."""

    constituent: str | None = None  # that it is the separate test of
    parts: Mapping[str, str] = field(default_factory=dict)  # by the coupled model's own names
    links: Mapping[str, str | Sequence[str]] = field(default_factory=dict)

    @property
    def kind(self) -> Literal["separate", "whole-system", "single"]:
        return "separate" if self.constituent else "whole-system" if self.parts else "single"

    @property
    def corrected(self) -> list[str]:
        """The constituents that its model runs."""
        return [self.constituent] if self.constituent else list(self.parts.values())


@dataclass(frozen=True)
class Systems:
    """The study's coupled models, and each site's role."""

    coupled: Sequence[Role]  # also those that no site with data has
    sites: Mapping[str, Role]

    @classmethod
    def of(cls, study: LoadedStudy) -> "Systems":
        known: list[tuple[CoupleKeys, Role]] = []

        def name_of(keys: AnyModelKeys) -> str | None:
            names = (role.parts.get(one.constituent_for(keys) or "") for one, role in known)
            return next(filter(None, names), None)

        models = {name: site.model or study.keys.model for name, site in study.keys.sites.items()}
        for owner, keys in [("model", study.keys.model), *models.items()]:
            if isinstance(keys, CoupleKeys) and all(keys != one for one, _ in known):
                taken = {name for _, role in known for name in role.parts.values()}
                parts = {
                    name: name_of(own) or (f"{owner}.{name}" if name in taken else name)
                    for name, own in keys.couple.items()
                }
                known.append((keys, Role(None, parts, keys.links)))
        sites = {}
        for site, keys in models.items():
            assert keys is not None
            whole = next((role for one, role in known if one == keys), Role())
            sites[site] = Role(name) if (name := name_of(keys)) else whole
        return cls([role for _, role in known], sites)

    def linked(self, constituent: str) -> list[str]:
        """The linked inputs of the systems that it is in, which it may or may not take."""
        among = [role for role in self.coupled if constituent in role.corrected]
        return list(dict.fromkeys(name for role in among for name in role.links))


def correctable(model: Model, role: Role) -> Model:
    """It takes `Corrections` as an input, and is unchanged by none."""
    if role.constituent:
        return CorrectedModel.around(model, role.constituent)
    assert isinstance(model, CoupledModel)
    wrapped = tuple(
        replace(one, model=CorrectedModel.around(one.model, role.parts[one.name]))
        for one in model.constituents
    )
    return replace(model, constituents=wrapped)


def gives(simulation: Simulation, role: Role, name: str) -> bool:
    """Whether its constituents are called with this input, or with "t"."""
    if name == "t":
        return simulation.in_time
    given = role.links, simulation.constants, simulation.measured, simulation.scalars
    return any(name in one for one in (*given, simulation.processes))


def with_corrections(
    study: LoadedStudy,
    site: str,
    simulation: Simulation,
    errors: Sequence[ConstituentError],
    rows: RandomScalar,
) -> Simulation:
    """For a later job. `rows` draws the number of a row of the errors' coefficients."""
    role = Systems.of(study).sites[site]
    if not (own := tuple(one for one in errors if one.constituent in role.corrected)):
        return simulation
    for one in own:
        for axis in (axis for axis in one.axes if not gives(simulation, role, axis.input)):
            raise StudyError(
                f"sites.{site}: the discrepancy of the constituent {one.constituent!r} varies with "
                f"{axis.input!r}, which this site does not have. Add it, or set discrepancy = "
                "false in the job to use the model uncorrected."
            )
    return replace(
        simulation,
        model=correctable(simulation.model, role),
        constants={**simulation.constants, CORRECTIONS: Corrections(own)},
        scalars={**simulation.scalars, DRAW: rows},
    )
