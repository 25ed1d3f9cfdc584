"""A Newton step for a concave function of non-decreasing sequences, on the few places where they jump.

The unknowns are `levels` of one or more sequences, followed by a few free coefficients. Minus the
Hessian is a `System`: sparse among the levels, with a dense border for the coefficients. It is solved
by conjugate gradients, so the cost stays linear when exact event times give every subject a jump.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from estimators._jit import compiled, pasted, vectorised
from estimators.common.types import Floats, Ints
from estimators.isotonic import pool_violators


class System(NamedTuple):
    """A symmetric matrix, with rows for the levels and then for the coefficients."""

    diagonal: Floats
    #: Entry k joins the levels k − 1 and k. It is empty if all such entries are among those below.
    subdiagonal: Floats
    #: The other entries among the levels, above the diagonal.
    rows: Ints
    columns: Ints
    values: Floats
    #: The entries that join a coefficient with the levels, with a row per coefficient.
    border: Floats
    #: The entries among the coefficients.
    corner: Floats


@compiled
def coarsen(system: System, group: Ints, size: int) -> System:
    """The system when level k is tied to the others of `group[k]`."""
    diagonal, sub, rows, columns, values, border, corner = system
    new_diagonal, new_sub, new_border = np.zeros(size), np.zeros(size), np.zeros((len(border), size))
    for k in range(diagonal.size):
        new_diagonal[group[k]] += diagonal[k]
    for k in range(1, sub.size):
        if group[k] == group[k - 1]:
            new_diagonal[group[k]] += 2 * sub[k]
        else:
            new_sub[group[k]] += sub[k]
    for j in range(len(border)):
        for k in range(diagonal.size):
            new_border[j, group[k]] += border[j, k]
    new_rows, new_columns = np.empty(values.size, np.uint32), np.empty(values.size, np.uint32)
    new_values, kept = np.empty(values.size), 0
    for k in range(values.size):
        row, column, value = group[rows[k]], group[columns[k]], values[k]
        new_diagonal[row] += 2 * value * (column == row)
        new_sub[column] += value * (column == row + 1)
        if column > row + 1:
            if kept and new_rows[kept - 1] == row and new_columns[kept - 1] == column:
                new_values[kept - 1] += value
            else:
                new_rows[kept], new_columns[kept], new_values[kept] = row, column, value
                kept += 1
    return System(new_diagonal, new_sub, new_rows[:kept], new_columns[:kept], new_values[:kept], new_border, corner)


@vectorised
def _subtract_product(system: System, x: Floats, out: Floats) -> None:
    diagonal, sub, rows, columns, values, border, corner = system
    size = diagonal.size
    for k in range(size):
        out[k] -= diagonal[k] * x[k]
    for k in range(size - 1):
        out[k] -= sub[k + 1] * x[k + 1]
    for k in range(size - 1):
        out[k + 1] -= sub[k + 1] * x[k]
    for k in range(values.size):
        out[rows[k]] -= values[k] * x[columns[k]]
        out[columns[k]] -= values[k] * x[rows[k]]
    for j in range(len(border)):
        total, coefficient = 0.0, x[size + j]
        for k in range(size):
            out[k] -= border[j, k] * coefficient
            total += border[j, k] * x[k]
        for other in range(len(border)):
            total += corner[j, other] * x[size + other]
        out[size + j] -= total


@vectorised
def dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for k in range(x.size):
        total += x[k] * y[k]
    return total


@compiled
def conjugate_gradients(system: System, residual: Floats, accuracy: float) -> Floats:
    """Solve system · x = residual, leaving in `residual` what remains.

    The preconditioner is the tridiagonal part, and the diagonal for the coefficients.
    """
    diagonal, sub, corner = system.diagonal, system.subdiagonal, system.corner
    size, total = diagonal.size, residual.size
    inverse, factor = np.empty(total), np.zeros(total)
    for k in range(total):
        pivot = entry = diagonal[k] if k < size else corner[k - size, k - size]
        if 0 < k < size:
            factor[k] = sub[k] * inverse[k - 1]
            pivot -= factor[k] * sub[k]
        if not pivot > 1e-14 * entry:  # the tridiagonal part alone need not be positive definite
            factor[k], pivot = 0.0, entry
        inverse[k] = 1 / max(pivot, 1e-200)
    x, direction, work = np.zeros(total), np.zeros(total), np.empty(total)
    first = previous = 0.0
    for iteration in range(min(3 * total + 20, 2000)):
        carried = 0.0
        for k in range(total):
            work[k] = carried = residual[k] - factor[k] * carried
        carried = 0.0
        for k in range(total - 1, -1, -1):
            work[k] = work[k] * inverse[k] - carried
            carried = factor[k] * work[k]
        energy = dot(residual, work)
        first = first if iteration else energy
        if not energy > accuracy * accuracy * first:
            break
        ratio = energy / previous if iteration else 0.0
        for k in range(total):
            direction[k] = work[k] + ratio * direction[k]
            work[k] = 0.0
        _subtract_product(system, direction, work)
        curvature = -dot(direction, work)
        if not curvature > 1e-15 * energy:  # a flat direction
            break
        for k in range(total):
            x[k] += energy / curvature * direction[k]
            residual[k] += energy / curvature * work[k]
        previous = energy
    return x


@compiled
def project(values: Floats, weights: Floats, sequence: Ints) -> Floats:
    """Isotonic regression of each run of `values` that has one label in `sequence`."""
    fitted, start = np.empty(sequence.size), 0
    for stop in range(1, sequence.size + 1):
        if stop == sequence.size or sequence[stop] != sequence[start]:
            part = pool_violators(values[start:stop], weights[start:stop])
            for k in range(part.size):
                fitted[start + k] = part[k]
            start = stop
    return fitted


@compiled
def _groups(first: Floats, second: Floats, sequence: Ints) -> tuple[Ints, int]:
    """Number the runs on which both `first` and `second` are constant. Returns these numbers and their count."""
    group, count = np.zeros(sequence.size, np.uint32), 0
    for k in range(1, sequence.size):
        count += (first[k] != first[k - 1]) | (second[k] != second[k - 1]) | (sequence[k] != sequence[k - 1])
        group[k] = count
    return group, count + 1


@compiled
def _pooled(point: Floats, gradient: Floats, sequence: Ints, group: Ints, size: int) -> tuple[Floats, Floats, Ints]:
    free = point.size - group.size
    new_point, new_gradient, new_sequence = (np.empty(size + free), np.zeros(size + free), np.empty(size, np.int64))
    for k in range(group.size):
        new_point[group[k]], new_sequence[group[k]] = point[k], sequence[k]
        new_gradient[group[k]] += gradient[k]
    for j in range(free):
        new_point[size + j], new_gradient[size + j] = point[group.size + j], gradient[group.size + j]
    return new_point, new_gradient, new_sequence


@compiled
def _propose(
    system: System, point: Floats, gradient: Floats, sequence: Ints, accuracy: float, cautious: bool
) -> Floats:
    """A feasible point towards which the function rises.

    A step of the iterative convex minorant algorithm shows where new jumps may belong. Newton's
    equations are then solved on the old and new jumps, tying levels that come out in the wrong order,
    and solving again. That guess at the active set can be wrong; then, or if `cautious`, the minorant
    step is the proposal, as it always goes uphill.
    """
    size = sequence.size
    minorant, weights = np.empty(point.size), np.empty(point.size)
    for k in range(point.size):
        curvature = system.diagonal[k] if k < size else system.corner[k - size, k - size]
        weights[k] = max(curvature, 1e-3 * abs(gradient[k]), 1e-200)
        minorant[k] = point[k] + gradient[k] / weights[k]
    fitted = project(minorant, weights, sequence)
    for k in range(size):
        minorant[k] = fitted[k]
    if cautious:
        return minorant

    owner, count = _groups(point, minorant, sequence)
    face = coarsen(system, owner, count)
    target, residual, labels = _pooled(point, gradient, sequence, owner, count)
    while True:
        step = conjugate_gradients(face, residual, accuracy)
        for k in range(target.size):
            target[k] += step[k]
        fitted = project(target, np.maximum(face.diagonal, 1e-200), labels)
        group, fewer = _groups(fitted, fitted, labels)
        if fewer == count:
            break
        for k in range(target.size):
            step[k] = fitted[k] - target[k] if k < count else 0.0
            target[k] = fitted[k] if k < count else target[k]
        _subtract_product(face, step, residual)
        face, count = coarsen(face, group, fewer), fewer
        target, residual, labels = _pooled(target, residual, labels, group, count)
        for k in range(size):
            owner[k] = group[owner[k]]

    newton, newton_rise, minorant_rise = np.empty(point.size), 0.0, 0.0
    for k in range(point.size):
        newton[k] = target[owner[k]] if k < size else target[count + k - size]
        newton_rise += gradient[k] * (newton[k] - point[k])
        minorant_rise += gradient[k] * (minorant[k] - point[k])
    return newton if 0.1 * minorant_rise <= newton_rise < math.inf else minorant


@compiled
def optimality_gap(point: Floats, gradient: Floats, sequence: Ints) -> float:
    """The largest violation of the Karush–Kuhn–Tucker conditions.

    The derivative in each jump, a tail sum of the gradient, must be zero where there is a jump and at
    most zero elsewhere; the derivative in each coefficient must be zero.
    """
    gap = tail = 0.0
    for k in range(sequence.size - 1, -1, -1):
        tail += gradient[k]
        starts = k == 0 or sequence[k] != sequence[k - 1]
        gap = max(gap, abs(tail) if starts or point[k] > point[k - 1] else tail)
        tail = 0.0 if starts else tail
    for k in range(sequence.size, point.size):
        gap = max(gap, abs(gradient[k]))
    return gap


@compiled
def _towards(point: Floats, target: Floats, length: float) -> Floats:
    """The point at the fraction `length` of the way to the target. Tied levels stay exactly tied."""
    moved = np.empty(point.size)
    for k in range(point.size):
        moved[k] = (1 - length) * point[k] + length * target[k]
    return moved


@compiled
def next_target(
    system: System, point: Floats, gradient: Floats, sequence: Ints, gap: float, iteration: int, last_length: float
) -> Floats:
    """The point that the next line search moves towards.

    The equations are solved more exactly as the gap shrinks. After a short step, every second iteration uses only the
    convex minorant step.
    """
    cautious = last_length < 0.02 and iteration % 2 == 0
    return _propose(system, point, gradient, sequence, min(0.05, max(math.sqrt(gap), 1e-5)), cautious)


@pasted
def line_search(
    objective: Callable[[Any, Floats, Floats], float],
    problem: Any,
    work: Floats,
    point: Floats,
    value: float,
    gradient: Floats,
    target: Floats,
    length: float,
    subjects: float,
    tries: int,
) -> tuple[Floats, float, float]:
    """Shorten a step towards the target until it gains enough (Armijo's rule): the point, its value, and the length.

    `work` is left as `objective(problem, point, work)` fills it at that point.
    """
    rise, share, trial, reached = 0.0, length, point, value
    for k in range(point.size):
        rise += gradient[k] * (target[k] - point[k])
    for _ in range(tries):
        trial = _towards(point, target, share)
        reached = objective(problem, trial, work)
        if reached >= value + 1e-4 * share * rise - 1e-12 * (abs(value) + subjects):
            break
        share *= 0.6
    return trial, reached, share
