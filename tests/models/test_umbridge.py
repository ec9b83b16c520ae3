import numpy as np
import pytest

from cooling import closed_form
from services import HOST, free_port
from simcred import RunError, StudyError
from studies import ensemble, simulated


@pytest.fixture
def served(umbridge_url):
    def served(**keys):
        usual = {"inputs": [["start", "rate"], ["ambient"]], "config": {"t": "{{t}}"}}
        return {"model": {"umbridge": umbridge_url, **usual, **keys}, "validate.realizations": 6}

    return served


def test_a_url_alone_takes_the_studys_order_and_the_sites_grid(cooling, run, umbridge_url):
    grid = {"sites.lab.grid": {"stop": 4, "step": 1}, "validate.realizations": 6}
    result = run(cooling(), {"model": {"umbridge": umbridge_url}} | grid)
    stored = ensemble(result)
    np.testing.assert_allclose(
        stored.temperature, closed_form(stored.start, stored.rate, stored.time)
    )
    assert "gets 'start', 'rate', 'ambient', in the study's order" in result.summary["warnings"][0]


def test_a_history_at_instants_that_nobody_stated_is_warned_of(cooling, check, served):
    study = cooling({"a.csv": "t,temperature\n0,90\n0.5,80\n1.25,69\n3,48\n3.5,45\n"})
    settings = {"sites.lab.data": "a.csv"}
    (warning,) = check(study, served(version=1, config={}) | settings)["warnings"]
    assert "taken to be at the measured instants" in warning
    assert check(study, served(version=1) | settings)["warnings"] == []


def test_only_a_version_lets_its_runs_be_reused(cooling, run, served):
    versions = [{}, {}, {"version": 1}, {"version": 1}, {"version": 2}]
    study = cooling()
    assert [simulated(run(study, served(**one))) for one in versions] == [6, 6, 6, 0, 6]


def test_an_error_on_the_server_costs_one_realization(cooling, run, served):
    settings = served(config={"t": "{{t}}", "hottest": 92}) | {"validate.max_failed": 0.5}
    result = run(cooling(), settings)
    failures, hot = result.summary["validate"]["failures"], ensemble(result).start > 92
    assert [one["realization"] for one in failures] == np.flatnonzero(hot).tolist() != []
    assert "The server answered: 500" in failures[0]["error"]


def test_a_server_that_hangs_or_is_down_is_named(cooling, check, served):
    with pytest.raises(RunError, match="still running after 1 s"):
        check(cooling(), served(config={"sleep": 5}, timeout=1))
    with pytest.raises(RunError, match=r"cannot reach .*Connection refused"):
        check(cooling(), served(umbridge=f"http://{HOST}:{free_port()}"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": "temp"}, "Did you mean 'temperature'"),
        ({"inputs": ["start", "rate"]}, "takes vectors of 2, 1 values, but its inputs come to 2"),
        ({"config": {}}, "returned vectors of 5 values.*the site's 7 instants"),
        ({"umbridge": f"http://user:hunter2@{HOST}"}, "^(?!.*hunter2).*holds? a credential"),
    ],
)
def test_a_mistake_is_named(keys, message, cooling, check, served):
    with pytest.raises(StudyError, match=message):
        check(cooling(), served(**keys))
