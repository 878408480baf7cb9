"""The hot loop of the affine fit: Douglas-Rachford splitting, compiled."""

import numba
import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.compiling import cached_njit

_RELAXATION = np.float32(1.7)


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _project_rows(source: Floats, widths: Ints, thresholds: Floats, target: Floats) -> None:
    """Project the first ``widths[i]`` entries of each row onto the unit 1-norm ball.

    The soft threshold comes from Newton's method, started at the last iteration's threshold.
    """
    zero, one = np.float32(0), np.float32(1)
    for i in range(source.shape[0]):
        row, out, threshold = source[i, : widths[i]], target[i], thresholds[i]
        for _ in range(30):
            total, count = zero, zero
            for j in range(len(row)):
                excess = abs(row[j]) - threshold
                total += max(excess, zero)
                count += one if excess > zero else zero
            if abs(total - one) < 1e-5 or (threshold == zero and total <= one):
                break
            threshold = max(threshold + (total - one) / count, zero) if count > zero else zero
        thresholds[i] = threshold
        for j in range(len(row)):
            out[j] = row[j] - min(max(row[j], -threshold), threshold)


def iterate(
    state: Floats, widths: Ints, iterations: int, shift: Floats, base_span: Floats, unit_span: Floats, offset: Floats
) -> Floats:
    """Advance ``state`` in place and return its row-wise projection M. All arrays are float32.

    One set is the rows' 1-norm balls. The other is ``(I - U U')(M Q + offset) = 0``, with U ``unit_span`` and Q
    ``base_span``.
    """
    # Arrays are made here, because numba takes seconds to compile the making of them.
    inside, thresholds = np.zeros_like(state), np.zeros(len(state), np.float32)
    spans = base_span, base_span.T.copy(), unit_span, unit_span.T.copy()
    shapes = state.shape, state.shape, offset.shape, offset.shape, (unit_span.shape[1], offset.shape[1])
    scratch = tuple(np.empty(shape, np.float32) for shape in shapes)
    _iterate(state, widths, iterations, shift, offset, spans, scratch, thresholds, inside)
    return inside


@cached_njit(fastmath=True, nogil=True)
def _iterate(
    state: Floats,
    widths: Ints,
    iterations: int,
    shift: Floats,
    offset: Floats,
    spans: tuple[Floats, ...],
    scratch: tuple[Floats, ...],
    thresholds: Floats,
    inside: Floats,
) -> None:
    rows, columns = state.shape
    base_span, base_span_t, unit_span, unit_span_t = spans
    reflected, correction, image, spanned, coordinates = scratch
    for _ in range(iterations):
        _project_rows(state, widths, thresholds, inside)
        for i in range(rows):
            for j in range(columns):
                reflected[i, j] = inside[i, j] + inside[i, j] - state[i, j] + shift[i, j]
        np.dot(reflected, base_span, image)
        for i in range(rows):
            for j in range(image.shape[1]):
                image[i, j] += offset[i, j]
        np.dot(unit_span_t, image, coordinates)
        np.dot(unit_span, coordinates, spanned)
        for i in range(rows):
            for j in range(image.shape[1]):
                image[i, j] -= spanned[i, j]
        np.dot(image, base_span_t, correction)
        for i in range(rows):
            for j in range(columns):
                state[i, j] += _RELAXATION * (reflected[i, j] - correction[i, j] - inside[i, j])
    _project_rows(state, widths, thresholds, inside)
