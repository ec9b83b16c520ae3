"""The compiled loop over realizations."""

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.compiled import compiled
from simcred.core.structures.equations import write_generator, write_sensors
from simcred.core.structures.exponential import REACH, change_matrix, multiply, padded
from simcred.core.structures.stepping import TAPS, ZERO, leap_on, walk, write_leap
from simcred.core.structures.steps import SLOTS, even_runs
from simcred.core.vectors import STRIP


@compiled
def move(
    mass: Floats,  # (realization, n, n), for n coordinates
    damping: Floats,
    stiffness: Floats,
    shapes: Floats,  # (realization, degree of freedom, n)
    participation: Floats,  # (realization, n)
    influence: Floats,  # (realization, degree of freedom)
    loaded: Integers,  # (load,) where each acts
    loads: Floats,  # (realization, load, time)
    wanted: Integers,  # (output, 2) its quantity and degree of freedom
    t: Floats,
    ramps: bool,
    states: Floats,  # (realization, 2 n) at t[0]; left as they are at t[-1]
    out: Floats,  # (realization, output, time)
) -> None:
    """Fill `out`. Any array but the last two may have a single realization, which all share."""
    moving, count = states.shape[1], len(loaded)
    size, columns = moving + 2 * count, moving + count * TAPS
    steps, counts, slots, uses = even_runs(t)
    kept = 1
    for slot in slots:
        kept = max(kept, slot + 1)
    generator, spare = np.zeros((size, padded(size))), np.zeros((size, padded(size)))
    sensors = np.zeros((moving + count, padded(len(wanted))))
    changes = np.empty((kept, size, padded(size)))
    leaps = np.zeros((kept, columns, len(wanted) * STRIP + padded(moving)))
    state, work = np.zeros(size), np.zeros((2, padded(columns + len(wanted)) + STRIP))
    change_of, leap_of = np.full(kept, -1), np.full(kept, -1)  # the row that each was made for

    for row in range(len(out)):
        shape, load, history = shapes[row % len(shapes)], loads[row % len(loads)], out[row]
        rate = write_generator(
            mass[row % len(mass)],
            damping[row % len(damping)],
            stiffness[row % len(stiffness)],
            shape,
            participation[row % len(participation)],
            loaded,
            generator,
        )
        if not np.isfinite(rate * (t[-1] - t[0])):
            history.fill(np.nan)
            states[row].fill(np.nan)
            continue
        write_sensors(generator, shape, influence[row % len(influence)], loaded, wanted, sensors)
        for i in range(moving + count):
            state[i] = states[row, i] if i < moving else load[i - moving, 0]
        multiply(sensors, state, work[0])
        for output in range(len(wanted)):
            history[output, 0] = work[0, output]

        now = ZERO
        for run in range(len(steps)):
            step, slot, stop = steps[run], slots[run], now + counts[run]
            parts = np.floor(rate * step / REACH) + 1
            if parts * uses[run] <= size:  # The step's matrix would not repay its making.
                walk(
                    generator,
                    int(parts),
                    step,
                    ramps,
                    sensors,
                    state,
                    load,
                    history,
                    now,
                    stop,
                    work,
                )
            else:
                change = changes[slot]
                if change_of[slot] != row or slot == SLOTS:
                    change_matrix(generator, rate, step, change, spare, work[0])
                    change_of[slot] = row
                if counts[run] >= STRIP and uses[run] > 2 * STRIP * columns:
                    if leap_of[slot] != row or slot == SLOTS:
                        write_leap(change, step, ramps, sensors, count, leaps[slot], work)
                        leap_of[slot] = row
                    now = leap_on(leaps[slot], state, load, history, now, stop, work)
                walk(change, ZERO, step, ramps, sensors, state, load, history, now, stop, work)
            now = stop
        for i in range(moving):
            states[row, i] = state[i]
