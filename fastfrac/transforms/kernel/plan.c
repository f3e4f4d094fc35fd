/* Making the tables of a plan. */
#include <stdlib.h>

#include "kernel.h"

enum { GROUP_BYTES = 128 * 1024, PIECE_BYTES = 512 }; /* of a group of bundles, and of each row that it reads */

typedef enum { WHOLE_AXIS, FOLD_COLUMNS, FOLD_ROWS } Role;

/* Between walls the order is u0, u2, ..., u3, u1, which makes a cosine transform of an FFT. */
static size_t even_then_odd(size_t j, size_t n) { return j % 2 ? n - 1 - j / 2 : j / 2; }

/* Between unlike walls, the transform of nodes is that of cells between reflecting walls, run backwards. Points are
 * counted from the reflecting wall, and the last entry stands for the node that is 0. */
static void plan_unlike_nodes(const Plan *plan, Axis *axis) {
    const size_t m = axis->fft.length;
    const bool is_reversed = axis->walls.low < 0;
    for (size_t j = 0; j <= m; j++) {
        axis->place_of_point[is_reversed ? m - j : j] = (uint32_t)(j < m ? place_of_frequency(&axis->fft, j) : m);
        axis->place_of_slot[(j + is_reversed) % (m + 1)] = (uint32_t)(j < m ? even_then_odd(j, m) : m);
        put_twiddle(plan->itemsize, axis->phases, 2 * j, 1, j, 4 * m, 1);
        put_twiddle(plan->itemsize, axis->inverse_phases, 2 * j, 1, j, 4 * m, 0.5 / (double)m);
    }
}

/* Slots follow the order that the FFT leaves, as the natural one would jump between the same few sets of the cache.
 * Except in a folded row, pairs come first, by their lower frequency; then 0 and n / 2, if they are their own images.
 */
static void plan_slots(Axis *axis, Role role) {
    const size_t n = axis->n, shift = is_shifted(axis->walls);
    uint32_t *frequencies = axis->frequency_of_slot, *by_place = axis->place_of_slot;
    list_frequencies(n, role == FOLD_ROWS ? frequencies : by_place);
    if (role != FOLD_ROWS) {
        size_t slot = 0;
        for (size_t place = 0; place < n; place++) {
            const size_t k = by_place[place], image = n - shift - k;
            if (k >= image || image == n) continue;
            frequencies[slot++] = (uint32_t)k;
            frequencies[slot++] = (uint32_t)image;
        }
        if (!shift) frequencies[slot++] = 0;
        if (slot < n) frequencies[slot] = (uint32_t)(n / 2);
    }
    for (size_t slot = 0; slot < n; slot++)
        axis->place_of_slot[slot] = (uint32_t)place_of_frequency(&axis->fft, frequencies[slot]);
}

static bool plan_axis(const Plan *plan, Axis *axis, size_t n, Walls walls, Role role) {
    const size_t shift = role != FOLD_ROWS && !walls.on_nodes && is_shifted(walls);
    const size_t length = fft_length(n, walls), bytes = 2 * n * plan->itemsize;
    *axis = (Axis){.n = n, .pairs = (n - !shift) / 2, .entries = length > n ? length : n, .walls = walls};
    axis->place_of_point = aligned(n * sizeof(uint32_t));
    axis->place_of_slot = aligned(axis->entries * sizeof(uint32_t));
    axis->frequency_of_slot = aligned(n * sizeof(uint32_t));
    axis->phases = aligned(bytes);
    axis->inverse_phases = aligned(bytes);
    axis->shifts = shift ? aligned(bytes) : NULL;
    if (!axis->place_of_point || !axis->place_of_slot || !axis->phases || !axis->inverse_phases) return false;
    if (!axis->frequency_of_slot || (shift && !axis->shifts) || !plan_fft(&axis->fft, length, plan->itemsize))
        return false;

    if (walls.on_nodes && is_shifted(walls)) {
        plan_unlike_nodes(plan, axis);
        return true;
    }
    if (walls.on_nodes) {
        for (size_t j = 0; j < n; j++) axis->place_of_point[j] = (uint32_t)j;
        for (size_t k = 0; k < length; k++) axis->place_of_slot[k] = (uint32_t)place_of_frequency(&axis->fft, k);
        return true;
    }
    plan_slots(axis, role);
    for (size_t j = 0; j < n; j++) {
        axis->place_of_point[j] = (uint32_t)(walls.low ? even_then_odd(j, n) : j);
        if (shift) put_twiddle(plan->itemsize, axis->shifts, 2 * j, 1, j, 2 * n, 1);
    }
    const size_t phase_count = role == FOLD_ROWS ? n : role == WHOLE_AXIS && walls.low ? axis->pairs : 0;
    for (size_t i = 0; i < phase_count; i++) {
        size_t halves = 2 * axis->frequency_of_slot[role == FOLD_ROWS ? i : 2 * i] + shift;
        if (!walls.low) halves *= 4 * n - plan->phase.step % (4 * n);
        put_twiddle(plan->itemsize, axis->phases, 2 * i, 1, halves, 8 * n, 1);
        put_twiddle(plan->itemsize, axis->inverse_phases, 2 * i, 1, halves, 8 * n,
                    (role == FOLD_ROWS ? 1.0 : 0.5) / (double)n);
    }
    return true;
}

/* Sets the size of a group, and makes room for it. */
static void plan_memory(Plan *plan, Pass *pass) {
    const size_t width = plan->code->width, entry = 2 * width * plan->itemsize,
                 bundle = (pass->axis.entries | 1) * entry;
    size_t group = smaller(GROUP_BYTES / bundle, PIECE_BYTES / entry);
    pass->group = pass->contiguous || !group ? 1 : group;
    size_t scratch = pass->group * bundle + pass->axis.fft.work * entry + pass->axis.n * plan->itemsize;
    plan->scratch = scratch > plan->scratch ? scratch : plan->scratch;
    plan->factors =
        pass->blocks * (pass->lines ? bundle_count(pass, pass->lines, width) : 1) * pass->axis.n * 2 * width;
}

bool plan_box(Plan *plan, int ndim, const size_t *shape, const Walls *walls, const bool *skipped) {
    plan->points = 1;
    for (int a = 0; a < ndim; a++) plan->points *= shape[a];
    plan->modes = plan->points;
    /* The first axis comes last, as its columns are the costliest to fetch, and it is then fetched only once. */
    for (int a = ndim - 1; a >= 0; a--) {
        if (skipped[a]) continue;
        Pass *pass = plan->passes + plan->pass_count++;
        pass->contiguous = a == ndim - 1;
        pass->lines = !pass->contiguous ? shape[a + 1] * (a + 2 < ndim ? shape[a + 2] : 1) : a ? shape[a - 1] : 0;
        pass->blocks = pass->lines ? plan->points / (pass->lines * shape[a]) : 1;
        if (!plan_axis(plan, &pass->axis, shape[a], walls[a], WHOLE_AXIS)) return false;
        plan_memory(plan, pass);
    }
    return true;
}

/* Row r and column j of a fold of n points are multiplied by exp(-2 pi i r (j + 1/2) / 2n), or r j / n if periodic. */
static void put_fold_twiddles(const Plan *plan, const Pass *pass, size_t row) {
    const Axis *columns = pass->columns;
    const size_t width = plan->code->width, count = FINE_TWIDDLES + ceil_div(pass->axis.n, FINE_TWIDDLES);
    const size_t slot = row < columns->pairs ? 2 * row : row + columns->pairs, whole = 8 * plan->points;
    const size_t halves = 2 * (slot < columns->n ? columns->frequency_of_slot[slot] : 0) + is_shifted(columns->walls);
    for (size_t i = 0; i < count; i++) {
        bool is_fine = i < FINE_TWIDDLES;
        size_t j = is_fine ? i : (i - FINE_TWIDDLES) * FINE_TWIDDLES;
        size_t part = halves * (pass->zigzag ? 2 * j + is_fine : 4 * j);
        if (is_fine) part += halves * (whole / 2 - plan->phase.step) + (8 - plan->phase.eighths) * plan->points;
        if (is_fine && slot % 2) part += whole / 4; /* this single row is loaded into an imaginary lane */
        put_twiddle(plan->itemsize, pass->fold_twiddles, (row / width * count + i) * 2 * width + row % width, width,
                    part, whole, 1);
    }
}

bool plan_fold(Plan *plan, size_t rows, size_t columns, Walls walls) {
    Pass *down = plan->passes, *along = plan->passes + 1;
    const size_t width = plan->code->width;
    *down = (Pass){.blocks = 1, .lines = columns, .zigzag = walls.low};
    *along = (Pass){.blocks = 1, .lines = rows, .zigzag = walls.low, .contiguous = true, .columns = &down->axis};
    plan->pass_count = 2;
    if (!plan_axis(plan, &down->axis, rows, walls, FOLD_COLUMNS)) return false;
    if (!plan_axis(plan, &along->axis, columns, walls, FOLD_ROWS)) return false;
    plan->points = rows * columns, plan->modes = 2 * complex_rows(&down->axis) * columns;
    plan_memory(plan, down);
    plan_memory(plan, along);

    const size_t lanes = bundle_count(along, rows, width) * width;
    along->fold_twiddles = aligned(lanes * (FINE_TWIDDLES + ceil_div(columns, FINE_TWIDDLES)) * 2 * plan->itemsize);
    for (size_t row = 0; along->fold_twiddles && row < lanes; row++) put_fold_twiddles(plan, along, row);
    return along->fold_twiddles;
}

void plan_free(Plan *plan) {
    for (Pass *pass = plan->passes; pass < plan->passes + plan->pass_count; pass++) {
        Axis *axis = &pass->axis;
        free_fft(&axis->fft);
        free(axis->place_of_point), free(axis->place_of_slot), free(axis->frequency_of_slot), free(axis->shifts);
        free(axis->phases), free(axis->inverse_phases), free(pass->fold_twiddles);
    }
    free(plan);
}
