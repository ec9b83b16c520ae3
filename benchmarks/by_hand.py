"""What a competent engineer would write without simcred: NumPy, in chunks, on Dask."""

import numpy as np
import xarray as xr


def counts(ensemble, measured, shares):
    """Realizations that agree now, and that have so far, over (tolerance, time)."""
    agreeing, unbroken = np.zeros((2, len(shares), ensemble.shape[1]), np.int64)
    for experiment in measured:
        distance = np.abs(ensemble - experiment)
        for index, share in enumerate(shares):
            agrees = distance < share * np.abs(experiment)
            agreeing[index] += agrees.sum(axis=0)
            unbroken[index] += np.logical_and.accumulate(agrees, axis=1).sum(axis=0)
    return np.stack([agreeing, unbroken])


def metrics(counted, pairs):
    instantaneous, first_passage = counted / pairs
    accumulated = instantaneous.cumsum(axis=1) / np.arange(1, counted.shape[-1] + 1)
    return instantaneous, first_passage, accumulated


def with_xarray(ensemble, measured, shares):
    measured = xr.DataArray(measured, dims=["experiment", "time"])
    distance = abs(xr.DataArray(ensemble, dims=["realization", "time"]) - measured)
    agrees = distance < xr.DataArray(list(shares), dims="tolerance") * abs(measured)
    unbroken = agrees.copy(data=np.logical_and.accumulate(agrees.data, agrees.get_axis_num("time")))
    pairs = ["realization", "experiment"]
    return metrics(np.stack([k.mean(pairs).transpose(..., "time") for k in (agrees, unbroken)]), 1)


def in_tasks(client, task, realizations, *shared):
    shared = client.scatter(list(shared), broadcast=True, hash=False) if shared else []
    futures = [
        client.submit(task, start, min(start + 20_000, realizations), *shared, pure=False)
        for start in range(0, realizations, 20_000)
    ]
    return client.gather(futures)


def model_alone(client, deflection, simulation, realizations, chunk):
    """On simcred's own draws, with nothing done to the outputs."""
    t, scalars, processes = simulation.instants, simulation.scalars, simulation.processes

    def task(start, stop):
        samplers = {name: one.sampler(t, slice(0, len(t))) for name, one in processes.items()}
        numbers = np.arange(start, stop)
        drawn = {name: one.draw(numbers)[:, None] for name, one in scalars.items()}
        for top in range(0, len(numbers), chunk):
            rows = slice(top, top + chunk)
            inputs = {name: sample(numbers[rows], None)[0] for name, sample in samplers.items()}
            inputs |= {name: own[rows] for name, own in drawn.items()}
            deflection(5.0, 30e9, 78.5e3, t=t, **inputs)

    in_tasks(client, task, realizations)


def write_raw(client, folder, realizations, instants):
    def task(start, stop):
        values = np.ones((2000, instants))
        for top in range(start, stop, len(values)):
            (folder / str(top)).write_bytes(values[: stop - top].data)

    folder.mkdir()
    in_tasks(client, task, realizations)


def beam_study(client, deflection, t, measured, shares, realizations, chunk):
    """The loads keep only the eigenvectors needed for a variance error of 1e-6."""

    def modes(length):
        values, vectors = np.linalg.eigh(np.exp(-(((t[:, None] - t) / length) ** 2)))
        needed = values.cumsum() > 1e-6 * values.sum()
        return np.ascontiguousarray((vectors[:, needed] * np.sqrt(values[needed])).T)

    def lognormal(random, mean, std, count):
        variance = np.log1p((std / mean) ** 2)
        return random.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), (count, 1))

    def task(start, stop, point_modes, line_modes):
        random, total = np.random.default_rng([1, start]), 0
        mean_load = 1000 * (1 + np.sin(2 + t))
        for top in range(start, stop, chunk):
            count = min(chunk, stop - top)
            width = lognormal(random, 0.2, 0.005, count)
            height = lognormal(random, 0.04, 0.0008, count)
            point = mean_load + random.standard_normal((count, len(point_modes))) @ point_modes
            line = 450 + random.standard_normal((count, len(line_modes))) @ line_modes
            ensemble = deflection(5.0, 30e9, 78.5e3, width, height, point, line, t)
            total = total + counts(ensemble, measured, shares)
        return total

    totals = in_tasks(client, task, realizations, 100 * modes(0.125), 20 * modes(0.5))
    return metrics(sum(totals), realizations * len(measured))
