"""The hot loop: compare realizations with every experiment and tolerance in one pass.

A comparison leaves one bit, set where the realization misses the measurement. A 64-bit word holds
64 consecutive instants, so all later counting reads 64 times less than the values themselves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from simcred.core.arrays import Counts, Floats, Integers, Words, aligned
from simcred.core.compiled import compiled
from simcred.core.vectors import FETCHED, WORD, mark_rows, stage_rows

_ROWS_IN_CACHE = 32


@dataclass(frozen=True)
class Targets:
    """What one output is compared with. Time is padded to whole words."""

    measured: Floats  # (experiment, time), NaN in gaps
    widths: Floats  # (experiment, tolerance, time)
    present: Words  # (experiment, word)

    @classmethod
    def of(cls, measured: Floats, widths: Floats) -> "Targets":
        measured, widths = _padded(measured), _padded(widths)
        bits = np.packbits(~np.isnan(measured), axis=-1, bitorder="little")
        return cls(measured, widths, bits.view("<u8").astype(np.uint64))

    def __reduce__(self) -> tuple[Any, ...]:
        return Targets.of, (self.measured, self.widths)  # so that a copy is aligned too

    def __getitem__(self, experiments: slice) -> "Targets":
        return Targets(
            self.measured[experiments], self.widths[experiments], self.present[experiments]
        )

    def no_misses(self, realizations: int) -> Words:
        """Cleared bits over (experiment, tolerance, word, realization)."""
        return np.zeros((*self.widths.shape[:2], self.present.shape[1], realizations), np.uint64)

    def mark(self, values: Floats, misses: Words, row: int = 0, instant: int = 0) -> int | None:
        """Set the bits of a tile over (realization, time) that starts at this row and instant.

        Returns the first row of the tile that is not finite at a measured instant, if any.
        """
        values = np.ascontiguousarray(values, dtype=np.float64)
        rows, instants = values.shape
        if row + rows > misses.shape[-1] or instant + instants > self.measured.shape[1]:
            raise IndexError("the tile lies outside the bits")  # The kernel checks no bounds.
        if not misses.flags.c_contiguous:
            raise ValueError("the bits must be contiguous")
        # A row seldom starts a cache line, so each word is copied to where it does, and reread.
        stage = aligned((_ROWS_IN_CACHE, WORD))
        failed = _mark(
            values, row, instant, self.measured, self.widths, self.present, misses, stage
        )
        return failed if failed < rows else None

    def widen(self, values: Floats, worst: Floats, instant: int) -> None:
        """Raise `worst`, over (realization, experiment, tolerance), to the tile's largest ratios.

        A ratio is a difference over its tolerance.
        """
        values = np.ascontiguousarray(values, dtype=np.float64)
        _widen(values, instant, self.measured, self.widths, worst.view(np.int64))


def count_misses(misses: Words, instants: int) -> tuple[Counts, Counts]:
    """How many realizations miss at each (experiment, tolerance, time), and how many first do."""
    shape = (*misses.shape[:2], misses.shape[2] * WORD)
    every, first = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    _count(misses, every, first)
    return every[..., :instants], first[..., :instants]


def first_misses(misses: Words, instants: int) -> Integers:
    """Over (experiment, tolerance, realization); `instants` where there is none."""
    word = (misses != 0).argmax(axis=2)
    bits = np.take_along_axis(misses, word[:, :, None], axis=2)[:, :, 0]
    return np.where(bits != 0, WORD * word + np.bitwise_count(~bits & (bits - 1)), instants)


def _padded(table: Floats) -> Floats:
    padded = aligned((*table.shape[:-1], -(-table.shape[-1] // WORD) * WORD))
    padded[..., table.shape[-1] :] = np.nan
    padded[..., : table.shape[-1]] = table
    return padded


@compiled
def _mark(
    values: Floats,
    first_row: int,
    first_instant: int,
    measured: Floats,
    widths: Floats,
    present: Words,
    misses: Words,
    stage: Floats,
) -> int:
    rows, length = values.shape
    experiments, tolerances, padded = widths.shape
    short = np.zeros((_ROWS_IN_CACHE, WORD))
    failed: int = rows
    for top in range(0, rows if length else 0, _ROWS_IN_CACHE):
        height = min(_ROWS_IN_CACHE, rows - top)
        # Rows are read across, which hardware does not foresee: fetch the next ones meanwhile.
        ahead, far_enough = (top + height) * length, (top + 2 * height) * length
        for word in range(first_instant // WORD, (first_instant + length - 1) // WORD + 1):
            column = word * WORD - first_instant
            low, high = max(-column, 0), min(length - column, WORD)
            covered = (~np.uint64(0) >> np.uint64(WORD - high + low)) << np.uint64(low)
            # At the tile's ends, the nearest whole word of values is read, and its bits turned.
            turn = min(max(column, 0), length - WORD) - column if length >= WORD else 0
            if length >= WORD:
                wrong = stage_rows(values, top * length + column + turn, stage, 0, length, height)
            else:
                for row in range(height):
                    for lane in range(low, high):
                        short[row, lane] = values[top + row, column + lane]
                wrong = stage_rows(short, 0, stage, 0, WORD, height)
            instant = word * WORD + turn
            for experiment in range(experiments):
                due, centre = present[experiment, word] & covered, experiment * padded + instant
                for pair in range(experiment * tolerances, (experiment + (due > 0)) * tolerances):
                    bits = (pair * misses.shape[2] + word) * misses.shape[3] + first_row + top
                    width = pair * padded + instant
                    mark_rows(
                        stage, 0, measured, centre, widths, width, misses, bits,
                        values, ahead, height, due, turn,
                    )  # fmt: skip
                    ahead = min(ahead + FETCHED * height, far_enough)
            for row in range(height if wrong else 0):
                for lane in range(low, high):
                    if not np.isfinite(values[top + row, column + lane]):
                        for experiment in range(experiments):
                            if present[experiment, word] >> np.uint64(lane) & np.uint64(1):
                                failed = min(failed, top + row)
    return failed


@compiled
def _widen(values: Floats, first: int, measured: Floats, widths: Floats, worst: Integers) -> None:
    """The bits of positive floats order as integers do, whose maximum is vectorised."""
    rows, length = values.shape
    inverses = np.empty(length)
    for experiment in range(widths.shape[0]):
        centres = measured[experiment, first : first + length]
        for tolerance in range(widths.shape[1]):
            least = 0.0
            for instant in range(length):
                inverses[instant] = 1 / widths[experiment, tolerance, first + instant]
                if np.isinf(inverses[instant]) and not np.isnan(centres[instant]):
                    least = np.inf
            for row in range(rows):
                own = values[row]
                most = max(worst[row, experiment, tolerance], np.float64(least).view(np.int64))
                for instant in range(length):
                    ratio = abs(own[instant] - centres[instant]) * inverses[instant]
                    most = max(most, np.float64(ratio if ratio > 0 else 0.0).view(np.int64))
                worst[row, experiment, tolerance] = most


@compiled
def _count(misses: Words, every: Counts, first: Counts) -> None:
    experiments, tolerances, words, rows = misses.shape
    each_byte = np.uint64(0x0101010101010101)
    for experiment in range(experiments):
        for tolerance in range(tolerances):
            missed = np.zeros(rows, np.bool_)
            for word in range(words):
                bits = misses[experiment, tolerance, word]
                counts = every[experiment, tolerance, word * WORD :]
                for top in range(0, rows, 248):  # Eight counters to a word; a byte holds 255.
                    batch = bits[top : top + 248]
                    for shift in range(8):
                        packed = np.uint64(0)
                        for row in range(len(batch)):
                            packed += (batch[row] >> np.uint64(shift)) & each_byte
                        for byte in range(8):
                            counts[8 * byte + shift] += (
                                np.int64(packed >> np.uint64(8 * byte)) & 255
                            )
                for row in range(rows):
                    if not missed[row] and bits[row]:
                        missed[row] = True
                        instant = word * WORD + np.int64(trailing_zeros(bits[row]))
                        first[experiment, tolerance, instant] += 1
