"""Coupled models: python benchmarks/coupling.py [sellar] [swarms]

Exits with 1 if a goal is missed. Run it on an otherwise idle machine.
"""

from functools import partial
from pathlib import Path

import numpy as np
import openmdao.api as om
from nested_swarms import NestedSwarms
from openmdao.test_suite.components.sellar import (
    SellarDis1withDerivatives,
    SellarDis2withDerivatives,
)
from pydantic import TypeAdapter
from running import run, workers
from timing import main, show, show_ratio, take_turns

from simcred.models.loading import load_model
from simcred.models.protocol import Call, Setting
from simcred.study.model_keys import ModelKeys

REALIZATIONS = 1000


def y1(z1, z2, x, y2):
    return z1**2 + z2 + x - 0.2 * y2


def y2(z1, z2, y1):
    return np.sqrt(y1) + z1 + z2


def openmdao_problem():
    """Its own Sellar disciplines, with analytic derivatives."""
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("d1", SellarDis1withDerivatives(), promotes=["*"])
    problem.model.add_subsystem("d2", SellarDis2withDerivatives(), promotes=["*"])
    problem.model.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1)
    problem.model.linear_solver = om.DirectSolver()
    return problem.setup()


def sellar(_):
    """Each side is set up beforehand, in this process. OpenMDAO starts from its last solution."""
    draws = np.random.default_rng(0).uniform([3, 1, 0.5], [6, 3, 1.5], (REALIZATIONS, 3))
    problem, names = openmdao_problem(), ("z1", "z2", "x")

    def theirs():
        found = np.empty((REALIZATIONS, 2))
        for row, (z1, z2, x) in enumerate(draws):
            problem["z"], problem["x"] = (z1, z2), x
            problem.run_model()
            found[row] = problem["y1"][0], problem["y2"][0]
        return found

    keys = {"couple": [y1, y2], "links": {"y1": "y1", "y2": "y2"}}
    setting = Setting(Path.cwd(), Path.cwd(), names, (), (), False, (), names, ("y1", "y2"))
    inputs = dict(zip(names, draws.T[..., None], strict=True))
    call = Call(inputs, np.zeros(1), False, np.arange(REALIZATIONS), None, (), None, {}, names, ())
    with load_model(TypeAdapter(ModelKeys).validate_python(keys), setting).running() as evaluate:
        outputs = evaluate(call).outputs
        np.testing.assert_allclose(np.hstack([outputs["y1"], outputs["y2"]]), theirs(), rtol=1e-8)
        seconds = take_turns({"openmdao": theirs, "simcred": partial(evaluate, call)}, 5).values()
    return show_ratio(f"{REALIZATIONS:,} Sellar problems, OpenMDAO over simcred", *seconds, 50)


def swarms(study):
    """An evaluation is one constituent, at one point, for one time step."""
    with workers(2) as client:
        job = run(client, study, {"coupling.ranking": False}).summary["coupling"]
    ours, objective = job["constituent_evaluations"], job["objective"]
    show(f"the default: an objective of {objective:.5f} after {ours:,} evaluations")
    paper = NestedSwarms(study.parent)
    least, converged = paper.fit(budget=1000 * ours)
    text = (
        f"the nested swarms, {'converged' if converged else 'stopped by their budget'}: "
        f"{least:.5f} after {paper.evaluations:,}, or {paper.evaluations / ours:,.0f} times as many"
    )
    return show(text, objective <= least and paper.evaluations >= 1000 * ours, "1,000 and no lower")


if __name__ == "__main__":
    main("springs", sellar, swarms)
