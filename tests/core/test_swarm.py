import numpy as np

from simcred.core.swarm import swarm_minima

CENTRES = np.random.default_rng(0).uniform(-2, 2, (5, 2))
LOW, HIGH = np.full((5, 2), -5.0), np.full((5, 2), 5.0)


def rastrigin(points, problems):
    """A minimum near every whole offset from the centre, where the least one is."""
    offsets = points - CENTRES[problems, None]
    return np.sum(offsets**2 + 3 * (1 - np.cos(2 * np.pi * offsets)), axis=-1)


def distance(points, problems):
    return np.abs(points - CENTRES[problems, None]).sum(axis=-1)


def test_each_swarm_finds_the_least_of_many_minima():
    found = swarm_minima(rastrigin, LOW, HIGH, 1, iterations=1000, target=1e-10)

    assert found.converged.all()
    np.testing.assert_allclose(found.points, CENTRES, atol=1e-5)


def test_a_swarm_does_not_depend_on_the_others_in_its_batch():
    together = swarm_minima(distance, LOW, HIGH, 1, iterations=1000, spread=1e-3)
    alone = swarm_minima(
        lambda points, _: distance(points, [3]), LOW[:1], HIGH[:1], 1, iterations=1000, spread=1e-3
    )

    assert len(set(together.iterations)) > 1
    assert together.iterations[3] == alone.iterations[0] < 1000
    np.testing.assert_array_equal(together.points[3], alone.points[0])


def test_only_a_confined_swarm_keeps_to_its_box():
    low, high = CENTRES + 1, CENTRES + 3

    inside = swarm_minima(distance, low, high, 1, iterations=300)
    free = swarm_minima(distance, low, high, 1, iterations=300, confined=False)

    np.testing.assert_allclose(inside.points, low, atol=1e-6)
    np.testing.assert_allclose(free.points, CENTRES, atol=1e-6)


def test_a_swarm_that_sees_no_value_has_not_converged():
    def failing(points, problems):
        return np.where(problems[:, None] == 0, np.nan, distance(points, problems))

    found = swarm_minima(failing, LOW, HIGH, 1, iterations=5, target=0, start=CENTRES)

    assert found.converged.tolist() == [False, True, True, True, True]
    assert found.iterations.tolist() == [5, 1, 1, 1, 1]
    assert found.values[0] == np.inf
