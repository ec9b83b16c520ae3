import re

import pytest

import simcred
from simcred import StudyError
from simcred.study.load import load, parse_override

NORMAL = {"dist": "normal", "mean": 1, "std": 1}
THREE = {"inputs": dict.fromkeys(["slope", "b", "c"], NORMAL)}


def correlated(matrix, names=("slope", "b", "c")):
    return THREE | {"correlation": [{"inputs": list(names), "matrix": matrix}]}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sed": 1}, "unknown key 'sed'. Did you mean 'seed'?"),
        ({"sites.lab.colums": {}}, "sites.lab: unknown key 'colums'. Did you mean 'columns'?"),
        ({"inputs.slope.sdt": 1}, "inputs.slope: unknown key 'sdt'. Did you mean 'std'?"),
        ({"inputs.slope": {"proces": "white"}}, "Did you mean 'process'?"),
        ({"inputs.slope.dist": "normel"}, "Did you mean 'normal'?"),
        ({"inputs.slope": {"dist": "poisson", "mu": 1}}, "continuous"),
        ({"inputs.slope": {"dist": "gamma"}}, "inputs.slope: scipy.stats.gamma needs a."),
        ({"inputs.slope": {"dist": "gamma", "a": -1}}, "not valid arguments"),
        ({"inputs.slope": {"dist": "expon", "high": -1}}, "no probability"),
        ({"inputs.slope": {"dist": "lognormal", "mean": 1, "log_std": 1}}, "mean and std, or else"),
        ({"inputs.slope": {"low": 2, "high": 1}}, "low (2) must be below high (1)"),
        ({"inputs.slope": {"low": 2}}, "inputs.slope: it is drawn uniformly"),
        ({"inputs.slope": {"process": "exponential", "std": 1}}, "needs a length"),
        ({"inputs.slope": {"process": "white", "std": -1}}, "inputs.slope.std: must be greater"),
        ({"inputs.slope": {"per_experiment": [1, 2]}}, "has 2 values, but sites.lab has 1"),
        ({"inputs.slope": {"per_experiment": {"tset": 1}}}, "no value for the experiment 'test'"),
        ({"inputs.slope": float("nan")}, "a constant is"),
        ({"inputs.t": 1}, "'t' is an argument that simcred fills in"),
        ({"validate.realizations": 0}, "validate.realizations: must be greater than 0"),
        ({"validate.realizations": True}, "validate.realizations: must be a valid integer"),
        ({"validate.tolerance": "8 percent"}, "validate.tolerance: '8 percent' is not a tolerance"),
        ({"validate.tolerance": {"y": 1, "yy": 1}}, "no model has an output 'yy'"),
        ({"validate.tolerance": {"z": 1}}, "'y' has measurements but no tolerance"),
        ({"validate.require": {"accumulated": 60}}, "accumulated: must be less than or equal to 1"),
        ({"validate.require": {"accumulated": 1, "tolerance": "5%"}}, "not a tolerance that is"),
        ({"validate.require": {"tolerance": 0.25}}, "give the least"),
        ({"validate.sites": ["lba"]}, "Did you mean 'lab'?"),
        ({"jobs.more": {"kind": "calibrat"}}, "jobs.more: kind: there is no 'calibrat'. Did you"),
        ({"jobs.more": {"kind": "predict", "site": "lab"}}, "jobs.more: unknown key 'site'"),
        ({"jobs.more": {"tolerance": 1, "keep": 3}}, "jobs.more.keep: must be a valid boolean"),
        ({"predict.inputs_from": "calibrate"}, "the study has no job 'calibrate'. Add one of"),
        ({"predict.inputs_from": "validate"}, "'validate' is a validate job, which fits nothing"),
        ({"predict": {}, "jobs.predict": {"tolerance": 1}}, "jobs.predict: that is the name of"),
        ({"validate.max_failed": 1}, "validate.max_failed"),
        ({"schedule": "nightly"}, "is not a schedule"),
        ({"schedule": "0 2 31 2 *"}, "is not valid cron"),
        ({"schedule": "0 0 31 2 1"}, "is not valid cron"),
        ({"validate.schedule": "0s"}, "from one second"),
        ({"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
        ({"sites.lab.window": [7, 9]}, "no measured value of 'y' inside the window"),
        ({"sites.lab.grid": {"stop": 2, "step": 1}}, "never extrapolated"),
        ({"sites.lab.columns": {"z": "y"}}, "has no output 'z'"),
        ({"sites.other": {}}, "sites.other: it has no data, so it needs grid"),
        ({"model": "model.py:why"}, "model.py has no 'why'"),
        ({"model": "absent.py:y"}, "there is no file 'absent.py'"),
        ({"model": "absent.module:y"}, "there is no module 'absent.module'"),
        (correlated([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]), "cannot all hold at once"),
        (correlated([[1, 0.5], [0.4, 1]], "bc"), "symmetric"),
        (correlated([[1, 0], [0, 1]], "bd"), "correlation: no input 'd'"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(study, check, overrides, message):
    with pytest.raises(StudyError, match=rf"(?s)study\.toml: .*{re.escape(message)}"):
        check(study(), overrides)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_reads_the_same(study, encoding):
    path = study()
    clean = load(path, {}).written
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert load(path, {}).written == clean


def test_a_setting_is_toml_under_a_toml_key(study):
    settings = map(parse_override, ["validate.realizations=1e3", 'sites."a.b".data = ["x=1.csv"]'])
    keys = load(study(), dict(settings)).keys
    assert (keys.validate_job.realizations, keys.sites["a.b"].data) == (1000, ["x=1.csv"])
    with pytest.raises(StudyError, match="quotes"):
        parse_override("validate.tolerance=8%")


def test_a_study_in_code_is_checked_as_it_is_built():
    with pytest.raises(StudyError, match="Did you mean 'inputs'"):
        simcred.Study(input={})
