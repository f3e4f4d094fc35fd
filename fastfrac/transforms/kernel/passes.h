/* One task of a pass: load bundles, transform them, and store them. */
#include "kernel.h"
#include "fft.h"
#include "bundles.h"
#include "members.h"
#include "nodes.h"

INLINE Order point_order(const Axis *axis, int odd_sign) {
    return (Order){axis->place_of_point, odd_sign < 0 ? -1 : 1};
}
INLINE Order slot_order(const Axis *axis) { return (Order){axis->place_of_slot, 1}; }

/* From a frequency and its mirror image to two modes of both real lines, and back. */
INLINE void pair_modes(const Axis *axis, Complex *z, const REAL *factors, const Way way, const bool is_complex,
                       const bool has_phases) {
    const uint32_t *places = axis->place_of_slot;
    const Twiddle *phases = axis->phases, *inverse_phases = axis->inverse_phases;
    const size_t pairs = axis->pairs;
    const REAL norm = (REAL)(0.5 / (double)axis->n);
    for (size_t i = 0; i < pairs; i++) {
        Complex *p = z + places[2 * i], *q = z + places[2 * i + 1], first = *p, second = *q;
        if (way != BACKWARD) {
            const Complex a = has_phases ? rotated(first, phases[i]) : first;
            const Complex b = has_phases ? rotated_back(second, phases[i]) : second;
            first = add(a, b), second = (Complex){a.im - b.im, b.re - a.re};
        }
        if (is_complex) {
            const Complex real =
                subtract(with_factors(first, factors, 2 * i), with_factors(second, factors, 2 * i + 1));
            second = add(with_factors(second, factors, 2 * i), with_factors(first, factors, 2 * i + 1));
            first = real;
        } else if (way == APPLY) {
            first = with_factors(first, factors, 2 * i), second = with_factors(second, factors, 2 * i + 1);
        }
        if (way != FORWARD) {
            Complex a = plus_i(first, second), b = minus_i(first, second);
            first = has_phases ? rotated_back(a, inverse_phases[i]) : scaled(a, norm);
            second = has_phases ? rotated(b, inverse_phases[i]) : scaled(b, norm);
        }
        *p = first, *q = second;
    }
    for (size_t slot = 2 * pairs; slot < axis->n && way != FORWARD; slot++) {
        Complex *single = z + places[slot];
        *single = scaled(way == APPLY ? with_factors(*single, factors, slot) : *single, 2 * norm);
    }
}

/* In a row of a fold, each frequency holds two modes: its real and its imaginary part. */
INLINE void row_modes(const Axis *axis, Complex *z, const REAL *factors, const Way way, const bool is_complex) {
    const Twiddle *phases = axis->phases, *inverse_phases = axis->inverse_phases;
    const size_t n = axis->n;
    for (size_t slot = 0; slot < n; slot++) {
        Complex *entry = z + axis->place_of_slot[slot],
                modes = way == BACKWARD ? *entry : rotated(*entry, phases[slot]);
        if (is_complex) modes = product(modes, factors_at(factors, slot));
        else if (way == APPLY) modes = with_factors(modes, factors, slot);
        *entry = way == FORWARD ? modes : rotated_back(modes, inverse_phases[slot]);
    }
}

FUNCTION void find_modes(const Task *task, Complex *z, const REAL *factors) {
    const Axis *axis = &task->pass->axis;
    if (task->pass->columns) {
        if (task->way == FORWARD) row_modes(axis, z, NULL, FORWARD, false);
        else if (task->way == BACKWARD) row_modes(axis, z, NULL, BACKWARD, false);
        else if (task->has_complex_factors) row_modes(axis, z, factors, APPLY, true);
        else row_modes(axis, z, factors, APPLY, false);
    } else if (axis->walls.low && !task->pass->zigzag) {
        if (task->way == FORWARD) pair_modes(axis, z, NULL, FORWARD, false, true);
        else if (task->way == BACKWARD) pair_modes(axis, z, NULL, BACKWARD, false, true);
        else pair_modes(axis, z, factors, APPLY, false, true);
    } else { /* periodic, or the columns of a fold */
        if (task->way == FORWARD) pair_modes(axis, z, NULL, FORWARD, false, false);
        else if (task->way == BACKWARD) pair_modes(axis, z, NULL, BACKWARD, false, false);
        else if (task->has_complex_factors) pair_modes(axis, z, factors, APPLY, true, false);
        else pair_modes(axis, z, factors, APPLY, false, false);
    }
}

/* Before the FFT, a fold needs twiddles by row and column, and unlike walls a shift by half a wave. */
INLINE void prepare_points(const Pass *pass, size_t bundle, Complex *z, const bool back) {
    const Axis *axis = &pass->axis;
    const size_t n = axis->n;
    const Twiddle *shifts = axis->shifts;
    if (shifts) {
        for (size_t j = 0; j < n; j++) z[j] = back ? rotated_back(z[j], shifts[j]) : rotated(z[j], shifts[j]);
    }
    if (!pass->columns) return;
    const Complex *fine = (const Complex *)pass->fold_twiddles + bundle * (FINE_TWIDDLES + ceil_div(n, FINE_TWIDDLES));
    const bool zigzag = pass->zigzag;
    for (size_t j = 0; j < n; j++) {
        Complex twiddle = product(fine[j % FINE_TWIDDLES], fine[FINE_TWIDDLES + j / FINE_TWIDDLES]);
        Complex *entry = z + axis->place_of_point[j], v = *entry;
        /* An odd column went through the fold's first FFT in reverse, which conjugates it. */
        if (back && zigzag && j & 1) v.im = -v.im;
        v = back ? product_conj(v, twiddle) : product(v, twiddle);
        if (!back && zigzag && j & 1) v.im = -v.im;
        *entry = v;
    }
}

FUNCTION void transform_bundle(const Task *task, size_t bundle, Complex *z) {
    const Pass *pass = task->pass;
    const Axis *axis = &pass->axis;
    Complex *work = (Complex *)task->scratch + pass->group * bundle_stride(axis);
    /* Lines that are each a field of their own share one set of factors. */
    const size_t offset = pass->lines ? (bundle - task->first) * axis->n * BUNDLE : 0;
    const REAL *factors = task->way == APPLY ? (const REAL *)task->factors + offset : NULL;
    if (axis->walls.on_nodes) {
        transform_nodes(axis, z, work, factors, task->way);
        return;
    }
    if (task->way != BACKWARD) {
        prepare_points(pass, bundle, z, false);
        fft_forward(&axis->fft, z, work);
    }
    find_modes(task, z, factors);
    if (task->way != FORWARD) {
        fft_backward(&axis->fft, z, work);
        prepare_points(pass, bundle, z, true);
    }
}

/* The rows of a bundle in `table`. Lanes without a row get `spare`. */
INLINE Rows rows_of(const Task *task, size_t bundle, const void *table, bool holds_modes, REAL *spare) {
    const Axis *columns = task->pass->columns;
    const size_t n = task->pass->axis.n, none = SIZE_MAX;
    Rows rows;
    rows.imaginary_backwards = task->pass->zigzag && !holds_modes;
    for (size_t lane = 0; lane < BUNDLE; lane++) {
        size_t row = bundle * BUNDLE + lane, part = lane / WIDTH;
        if (!columns) {
            row = row < task->lines ? row : none;
        } else if ((row = bundle * WIDTH + lane % WIDTH) < columns->pairs) {
            row = 2 * row + part;
        } else {
            /* A single row is real, and has modes in its own place and in a row after the table. */
            size_t single = row - columns->pairs, own = 2 * columns->pairs + single;
            size_t other = holds_modes ? columns->n + single : none;
            row = own >= columns->n ? none : part == own % 2 ? own : other;
        }
        rows.starts[lane] = row == none ? spare : (REAL *)table + row * n;
    }
    return rows;
}

FUNCTION void transform(const Task *task) {
    const Pass *pass = task->pass;
    const Axis *axis = &pass->axis;
    const size_t n = axis->n, stride = bundle_stride(axis);
    const bool from_modes = task->way == BACKWARD, to_modes = task->way == FORWARD;
    const Order points = point_order(axis, axis->walls.on_nodes ? 1
                                           : pass->columns      ? axis->walls.low
                                                                : axis->walls.high);
    const Order in = from_modes ? slot_order(axis) : points, out = to_modes ? slot_order(axis) : points;
    Complex *z = task->scratch;
    if (!pass->contiguous) {
        load_columns(task, z, in);
        for (size_t b = 0; b < task->count; b++) transform_bundle(task, task->first + b, z + b * stride);
        store_columns(task, z, out);
        return;
    }
    REAL *spare = (REAL *)(z + stride + axis->fft.work);
    for (size_t bundle = task->first; bundle < task->first + task->count; bundle++) {
        memset(spare, 0, n * sizeof(REAL));
        Rows rows = rows_of(task, bundle, task->source, from_modes, spare);
        Vector back[2] = {filled(1), filled(1)};
        memcpy(rows.scales, back, sizeof back);
        if (!pass->lines) level_members(&rows, n, spare, back); /* each line is a field of its own */
        load_rows(&rows, n, z, in);
        transform_bundle(task, bundle, z);
        rows = rows_of(task, bundle, task->target, to_modes, spare);
        memcpy(rows.scales, back, sizeof back);
        store_rows(&rows, n, z, out);
    }
}
