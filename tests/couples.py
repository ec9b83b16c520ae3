"""Pairs of models to couple, written apart from the shipped examples, and a way to call them."""

from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from simcred.models.loading import load_model
from simcred.models.protocol import Call, Setting
from simcred.study.model_keys import ModelKeys

SOLVERS = ["newton", "iqn-ils", "aitken", "gauss-seidel", "jacobi"]
STEPS = np.arange(101) / 10
SPRING_LINKS = {"force": "reaction", "moved": "a2"}
SELLAR_LINKS = {"y1": "y1", "y2": "y2"}
# a1, a2 and b1 at t = 5 and t = 10, from the four masses solved as one system
SPRING_VALUES = {
    True: [[0.66021623, 0.14614688], [0.30286994, 0.13463156], [-0.43562497, 0.01139278]],
    False: [[0.42893149, 0.12092476], [-0.00720784, -0.00198954], [-0.57494755, -0.12283277]],
}


def _pull(k, stretch, true):
    return k * np.where(true, 1.2 * np.log(1 + stretch / 1.2), stretch)


def _settled(update, x):
    """Inertia far outweighs the springs in a step, so this contracts to rounding."""
    for _ in range(9):
        x = update(x)
    return x


def side_a(t, force, state, true=False, k=80.0):
    """Masses of 80 and 40. It takes the force on the second, and gives their displacements."""
    k, true, rows = np.ravel(k), np.ravel(true), []
    last, u, v = state or (t[0], np.outer([1, 0], np.ones(len(force))), 0.0)
    for now, f in zip(t, force.T, strict=True):
        if dt := now - last:

            def update(x, free=u + dt * v, dt=dt, f=f):
                between = _pull(75, x[1] - x[0], true)
                forces = np.array([(between - _pull(k, x[0], true)) / 80, (f - between) / 40])
                return free + dt**2 * forces

            x = _settled(update, u)
            last, u, v = now, x, (x - u) / dt
        rows.append(u)
    a1, a2 = np.stack(rows, axis=-1)
    return {"a1": a1, "a2": a2}, (last, u, v)


def side_b(t, moved, state, true=False, mass=30.0):
    """Masses of 70 and `mass`. It takes the second's displacement, and gives the force back."""
    mass, true, rest, rows = np.ravel(mass), np.ravel(true), np.zeros(len(moved)), []
    last, u1, u2, v1, v2 = state or (t[0], rest - 1, rest, rest, rest)
    for now, x2 in zip(t, moved.T, strict=True):
        acceleration = rest
        if dt := now - last:
            w2 = (x2 - u2) / dt

            def update(x, u1=u1, v1=v1, x2=x2, w2=w2, dt=dt):
                springs = _pull(65, x2 - x, true) - _pull(70, x, true)
                return u1 + dt * v1 + dt**2 * (springs + 0.05 * (w2 - 2 * (x - u1) / dt)) / 70

            x1, acceleration = _settled(update, u1), (w2 - v2) / dt
            last, u1, u2, v1, v2 = now, x1, x2, (x1 - u1) / dt, w2
        rows.append([u1, -mass * acceleration - 0.05 * (v2 - v1) - _pull(65, u2 - u1, true)])
    b1, reaction = np.stack(rows, axis=-1)
    return {"b1": b1, "reaction": reaction}, (last, u1, u2, v1, v2)


def whole_a(t, force, true=False, k=80.0):
    return side_a(t, force, None, true, k)[0]


def whole_b(t, moved, true=False, mass=30.0):
    return side_b(t, moved, None, true, mass)[0]


def linear_springs(t, mass=30.0, k=80.0):
    """a1, a2 and b1 over time, by backward Euler on the one system's matrices."""
    masses = np.diag([80, 40 + mass, 70.0])
    stiffness = np.array([[k + 75, -75, 0], [-75, 140, -65], [0, -65, 135.0]])
    damping = 0.05 * np.array([[0, 0, 0], [0, 1, -1], [0, -1, 2.0]])
    history, v = [np.array([1, 0, -1.0])], np.zeros(3)
    for dt in np.diff(t):
        u = history[-1]
        known = masses @ (u + dt * v) / dt**2 + damping @ u / dt
        history.append(np.linalg.solve(masses / dt**2 + damping / dt + stiffness, known))
        v = (history[-1] - u) / dt
    return np.array(history).T


def y1(z1, z2, x, y2):
    return z1**2 + z2 + x - 0.2 * y2


def y2(z1, z2, y1):
    return np.sqrt(y1) + z1 + z2


def loaded(keys, inputs=(), folder=Path(), histories=()):
    keys = TypeAdapter(ModelKeys).validate_python(keys)
    folder, linked = folder.absolute(), tuple(keys.linked_outputs())
    names = tuple(inputs)
    setting = Setting(folder, folder / "failed", names, histories, (), False, (), names, linked)
    return load_model(keys, setting)


def answer(couple, links, inputs=None, t=None, rows=1, folder=Path(), **keys):
    """Inputs of shape (M, 1) are drawn; those as long as `t`, or `rows`, are histories."""
    inputs = inputs or {}
    instants = np.arange(float(rows)) if t is None else t
    arrays = {k: v for k, v in inputs.items() if isinstance(v, np.ndarray)}
    scalars = tuple(k for k, v in arrays.items() if v.shape[1:] == (1,))
    histories = tuple(k for k, v in arrays.items() if k not in (*scalars, *links))
    count = max((len(v) for v in arrays.values() if v.ndim > 1), default=1)
    model = loaded({"couple": couple, "links": links, **keys}, inputs, folder, histories)
    call = Call(
        inputs, instants, t is not None, np.arange(count), None, (), None, {}, scalars, histories
    )
    with model.running() as evaluate:
        return evaluate(call)


def each(*values):
    """An input that is drawn, with these values."""
    return np.array(values, float)[:, None]


def displacements(answered):
    """Over (a1 a2 b1, realization, time)."""
    return np.array([answered.outputs[name] for name in ("a1", "a2", "b1")])
