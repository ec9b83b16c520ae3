"""What a competent engineer would write without simcred: NumPy, in chunks, on Dask."""

import numpy as np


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

    loads = client.scatter([100 * modes(0.125), 20 * modes(0.5)], broadcast=True, hash=False)
    futures = [
        client.submit(task, start, min(start + 20_000, realizations), *loads, pure=False)
        for start in range(0, realizations, 20_000)
    ]
    return metrics(sum(client.gather(futures)), realizations * len(measured))
