"""What problems that share a surrogate's runs may spend, and the names that they store under."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from simcred.core.surrogate.budget import Budget
from simcred.errors import StudyError
from simcred.flows.calibrate.problem import Problem
from simcred.flows.checkpointing import Checkpoints
from simcred.store.catalogue import Catalogue
from simcred.store.checkpoints import load_checkpoint
from simcred.store.fingerprint import design_fingerprint, job_fingerprint

MOST_DIMENSIONS = 20


@dataclass(frozen=True)
class SurrogatePlan:
    """The problems have the same keys and parameters, and differ in their sites."""

    problems: Sequence[Problem]

    @cached_property
    def sites(self) -> dict[str, Problem]:
        """Each site as a problem of its own."""
        found = {site.name: one for one in self.problems for site in one.sites}
        return {name: one.restricted([name]) for name, one in found.items()}

    @cached_property
    def budget(self) -> Budget:
        first, count = self.problems[0], len(self.problems)
        if first.keys.runs is None:
            return Budget.usual(first.prior.dimensions, count)
        return Budget(first.keys.runs, first.prior.dimensions, count)

    @cached_property
    def fingerprint(self) -> str:
        """Of the points that were chosen, round by round."""
        return job_fingerprint("surrogate", {"of": [one.fingerprint for one in self.problems]})

    @cached_property
    def designs(self) -> dict[str, str]:
        """By site. Neither the measured values nor the noise decide a run."""
        return {
            name: design_fingerprint([one.decisive for one in alone.compared])
            for name, alone in self.sites.items()
        }

    def sampling(self, problem: int, inflated: bool) -> str:
        """The fingerprint of a sampler's checkpoint."""
        return job_fingerprint("surrogate", {"sampling": [self.fingerprint, problem, inflated]})

    @property
    def stored_under(self) -> list[str]:
        samplings = [self.sampling(k, b) for k in range(len(self.problems)) for b in (False, True)]
        return list(dict.fromkeys([self.fingerprint, *self.designs.values(), *samplings]))

    def rounds(self, catalogue: Catalogue) -> Checkpoints:
        stamp = catalogue.stamp(self.stored_under, ())
        return Checkpoints(catalogue.store, self.fingerprint, stamp)

    def stored(self, catalogue: Catalogue) -> str:
        """As `simcred check` tells it."""
        if self.rounds(catalogue).last() is None:
            return "nothing"
        stamp = catalogue.stamp([self.problems[0].fingerprint, *self.stored_under], ())
        last = load_checkpoint(catalogue.store, self.sampling(0, False), stamp)
        return "result" if last and "predicted" in last.arrays else "part"


def stored_under(problems: Sequence[Problem]) -> list[str]:
    """The fingerprints that a job holds, renews and keeps for calibrating these side by side."""
    more = SurrogatePlan(problems).stored_under if problems[0].keys.surrogate else []
    return [*(one.fingerprint for one in problems), *more]


def refuse_unfit_surrogate(problems: Sequence[Problem]) -> None:
    first = problems[0]
    if not first.keys.surrogate:
        return
    budget = SurrogatePlan(problems).budget
    if budget.dimensions > MOST_DIMENSIONS:
        raise StudyError(
            f"{first.key}.surrogate: a surrogate takes at most {MOST_DIMENSIONS} parameters, not "
            f"{budget.dimensions}. Hold those that matter least."
        )
    if budget.runs < budget.least:
        shared = f" in {len(problems)} calibrations" * (len(problems) > 1)
        raise StudyError(
            f"{first.key}.runs: {budget.runs:,} are too few for a surrogate of {budget.dimensions} "
            f"parameter(s){shared}. It needs at least {budget.least:,}, and the default here is "
            f"{Budget.usual(budget.dimensions, len(problems)).runs:,}. Raise it, or hold some "
            "parameters."
        )
