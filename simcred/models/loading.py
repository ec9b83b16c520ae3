"""From a model's keys to the adapter for its kind."""

from pathlib import Path

from simcred.models.command.model import CommandModel
from simcred.models.coupled.model import CoupledModel
from simcred.models.ensemble.arrays import StoredArrays
from simcred.models.ensemble.tables import StoredTables
from simcred.models.fmu.model import FmuModel
from simcred.models.protocol import Model, Setting
from simcred.models.python import PythonModel
from simcred.models.umbridge import UmBridgeModel
from simcred.study.inputs import Constant, MeasuredInput, PerExperiment, ProcessInput
from simcred.study.load import LoadedStudy
from simcred.study.model_keys import (
    AnyModelKeys,
    CommandKeys,
    CoupleKeys,
    EnsembleKeys,
    FmuKeys,
    PythonKeys,
    UmBridgeKeys,
)


def site_setting(study: LoadedStudy, site: str, failed_runs: Path) -> Setting:
    inputs = study.inputs_at(site)
    histories = {k: v for k, v in inputs.items() if isinstance(v, ProcessInput | MeasuredInput)}
    held = [k for k, v in histories.items() if getattr(v, "interpolation", "") == "previous"]
    sites = study.keys.sites
    data = [name for one in sites.values() for name in (*one.data, *one.validation_data)]
    models = [study.keys.model, *(one.model for one in sites.values())]
    return Setting(
        study.folder,
        failed_runs,
        tuple(inputs),
        tuple(histories),
        tuple(held),
        sites[site].grid is not None,
        tuple(data),
        tuple(k for k, form in inputs.items() if isinstance(form, Constant | PerExperiment)),
        tuple(k for one in models if isinstance(one, CoupleKeys) for k in one.linked_outputs()),
    )


def decisive_for_loading(keys: AnyModelKeys, setting: Setting) -> object:
    """Sites that are equal in this share one model, so that code is imported only once."""
    match keys:
        case PythonKeys():
            return keys, setting.unless_an_input("rng")
        case EnsembleKeys():
            return keys
    return keys, setting


def load_model(keys: AnyModelKeys, setting: Setting) -> Model:
    match keys:
        case PythonKeys():
            return PythonModel.load(keys, setting)
        case CommandKeys():
            return CommandModel.load(keys, setting)
        case FmuKeys():
            return FmuModel.load(keys, setting)
        case UmBridgeKeys():
            return UmBridgeModel.load(keys, setting)
        case EnsembleKeys():
            return StoredArrays.load(keys, setting) or StoredTables.load(keys, setting)
        case CoupleKeys():
            return CoupledModel.load(keys, setting, load_model)
