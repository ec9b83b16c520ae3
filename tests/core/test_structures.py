import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import eigh
from scipy.signal import lsim

from simcred import LinearStructure, StudyError

M, K, C = np.array([[2, 0.3], [0.3, 1]]), np.array([[90, -30], [-30, 30]]), np.diag([3, 0.1])
A = np.vstack([np.eye(2, 4, k=2), -np.linalg.solve(M, np.hstack([K, C]))])
B = np.c_[np.r_[0, 0, np.linalg.inv(M)[1]], [0, 0, -1, -1]]
T, U = 0.02 * np.arange(1003), np.random.default_rng(1).normal(size=(2, 1003))
ALL = ["displacement", "velocity", "absolute_acceleration"]
START = {"initial_displacement": [1, 2], "initial_velocity": [3, 4]}


def loaded(structure, t, rows=slice(None), **more):
    loads = {"force": {1: U[0, rows]}, "base_acceleration": U[1, rows]}
    return structure.response(t[rows], ALL, at=[0, 1], **loads, **START, **more)


def close(got, expected, share=1e-9):
    np.testing.assert_allclose(got, expected, rtol=0, atol=share * abs(expected).max())


@pytest.mark.parametrize("hold", ["linear", "previous"])
@pytest.mark.parametrize(("offset", "share"), [(0, 1e-9), (1.7e9, 1e-5)])
def test_it_agrees_with_lsim(hold, offset, share):
    direct = np.vstack([np.zeros((4, 2)), B[2:] * [1, 0]])
    system = A, B, np.vstack([np.eye(4), A[2:]]), direct
    expected = lsim(system, U.T, T, [1, 2, 3, 4], interp=hold == "linear")[1].T
    got = loaded(LinearStructure(mass=M, stiffness=K, damping=C), T + offset, hold=hold)
    close(got.reshape(6, -1), expected, share)


@pytest.mark.parametrize("t", [np.geomspace(1, 9, 70), np.round(np.arange(900) / 256, 3), T[5:6]])
def test_uneven_instants_are_exact(t):
    def rates(now, state):
        return A @ state + B[:, 1] * now

    span, options = (t[0], 10), {"rtol": 1e-12, "atol": 1e-12}
    expected = solve_ivp(rates, span, [1, 2, 3, 4], "DOP853", t, **options).y[0]
    frame = LinearStructure(mass=M, stiffness=K, damping=C)
    close(frame.response(t, at=0, base_acceleration=t, **START)[0], expected)


@pytest.mark.parametrize(("mass", "rate"), [(1, 1), (1e-12, 1e7), (1e3, 1e3)])
@pytest.mark.parametrize(
    ("c", "k", "expected"),
    [(0, 1, np.sin(T)), (2, 1, T * np.exp(-T)), (3, 2, np.exp(-T) - np.exp(-2 * T)), (0, 0, T)],
)
def test_free_motion_follows_its_closed_form_at_any_scale(mass, rate, c, k, expected):
    one = LinearStructure(mass=mass, stiffness=k * mass * rate**2, damping=c * mass * rate)
    close(one.response(T / rate, initial_velocity=rate)[0], expected)


def test_modes_and_ratios_match_their_matrices():
    (squares, shapes), ratios = eigh(K, M), np.array([0.02, 0.3])
    damping = M @ shapes @ np.diag(2 * ratios * np.sqrt(squares)) @ shapes.T @ M
    expected = loaded(LinearStructure(mass=M, stiffness=K, damping=damping), T)
    close(loaded(LinearStructure(mass=M, stiffness=K, damping_ratios=ratios), T), expected)
    modes = LinearStructure.from_modes(
        frequencies=np.sqrt(squares) / (2 * np.pi),
        damping_ratios=ratios,
        shapes=shapes,
        participation=shapes.T @ M @ np.ones(2),
    )
    close(loaded(modes, T), expected)


def test_blocks_of_time_join_up():
    frame, state, parts = LinearStructure(mass=M, stiffness=K, damping=C), None, []
    for rows in (slice(1), slice(1, 500), slice(500, None)):
        part, state = loaded(frame, T, rows, state=state)
        parts.append(part)
    close(np.concatenate(parts, axis=-1), loaded(frame, T))


@pytest.mark.parametrize("damping", [{"damping": C}, {"damping_ratios": 0.05}])
def test_a_bad_row_is_nan_and_leaves_the_others_as_they_are_alone(damping):
    masses = np.array([2 * M, np.nan * M, np.ones((2, 2)), M])
    got = loaded(LinearStructure(mass=masses, stiffness=K, **damping), T)
    assert np.isnan(got[:, :, 1:3]).all()
    assert (got[:, :, 3:] == loaded(LinearStructure(mass=M, stiffness=K, **damping), T)).all()


def test_mistakes_are_named():
    frame = LinearStructure(mass=M, stiffness=K)
    with pytest.raises(StudyError, match="absolute_acceleration"):
        frame.response(T, "acceleration", at=0, base_acceleration=1)
    with pytest.raises(StudyError, match="1003 instants"):
        frame.response(T, at=0, force={0: T[1:]})
    with pytest.raises(StudyError, match="square and of one size"):
        LinearStructure(mass=1, stiffness=K)
