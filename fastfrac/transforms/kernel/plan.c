/* Making the tables of a plan. */
#include <math.h>
#include <stdlib.h>

#include "kernel.h"

enum { GROUP_BYTES = 128 * 1024, PIECE_BYTES = 512 }; /* of a group of bundles, and of each row that it reads */

bool is_supported_length(size_t n) {
    for (size_t prime = 2; prime <= 7 && n; prime++) {
        while (n % prime == 0) n /= prime;
    }
    return n == 1;
}

static void *aligned(size_t bytes) {
    void *memory;
    return posix_memalign(&memory, 64, bytes ? bytes : 1) ? NULL : memory;
}

static void put(const Plan *plan, void *table, size_t index, double value) {
    if (plan->itemsize == sizeof(double)) ((double *)table)[index] = value;
    else ((float *)table)[index] = (float)value;
}

/* Writes scale * exp(-2 pi i part / whole), its imaginary part `gap` entries after its real part. */
static void put_twiddle(const Plan *plan, void *table, size_t index, size_t gap, uint64_t part, uint64_t whole,
                        double scale) {
    /* The nearest right angle is taken out in whole numbers, so that no digit is lost. */
    part %= whole;
    uint64_t quarters = (8 * part + whole) / (2 * whole);
    double angle = 1.57079632679489661923 * (double)(int64_t)(4 * part - quarters * whole) / (double)whole;
    double c = cos(angle), s = sin(angle), waves[4] = {c, -s, -c, s};
    put(plan, table, index, scale * waves[quarters % 4]);
    put(plan, table, index + gap, scale * waves[(quarters + 1) % 4]);
}

static int next_radix(size_t n) {
    for (int radix = 7; radix >= 3; radix -= 2) {
        if (n % (size_t)radix == 0) return radix;
    }
    int twos = __builtin_ctzll(n);
    /* As few stages as can be. Only the last, which has no twiddles, has the registers for 16. */
    return twos <= 4 ? 1 << twos : twos % 3 == 2 ? 4 : 8;
}

static bool plan_stages(const Plan *plan, Axis *axis) {
    for (size_t length = axis->length; length > 1;) {
        Stage *stage = axis->stages + axis->stage_count++;
        size_t radix = (size_t)(stage->radix = next_radix(length));
        stage->span = length / radix;
        if (!(stage->twiddles = aligned(2 * length * plan->itemsize))) return false;
        for (size_t j = 0, index = 0; j < stage->span; j++) {
            for (size_t k = 1; k < radix; k++, index += 2)
                put_twiddle(plan, stage->twiddles, index, 1, j * k, length, 1);
        }
        length = stage->span;
    }
    return true;
}

static uint32_t place_of_frequency(const Axis *axis, size_t k) {
    size_t place = 0;
    for (const Stage *stage = axis->stages; stage < axis->stages + axis->stage_count; stage++) {
        place += k % (size_t)stage->radix * stage->span;
        k /= (size_t)stage->radix;
    }
    return (uint32_t)place;
}

static size_t is_shifted(Walls walls) { return walls.low != walls.high; }

/* Pairs come first, by the frequency of their first slot; then 0 and n / 2, where they are their own images. */
static size_t frequency_of_slot(const Axis *axis, size_t slot) {
    size_t shift = is_shifted(axis->walls), k = slot / 2 + !shift;
    if (slot < 2 * axis->pairs) return slot % 2 ? axis->n - shift - k : k;
    return slot == 2 * axis->pairs && !shift ? 0 : axis->n / 2;
}

typedef enum { WHOLE_AXIS, FOLD_COLUMNS, FOLD_ROWS } Role;

static bool plan_axis(const Plan *plan, Axis *axis, size_t n, Walls walls, Role role) {
    const size_t shift = role == FOLD_ROWS ? 0 : is_shifted(walls), bytes = 2 * n * plan->itemsize;
    axis->n = n, axis->length = fft_length(n, walls), axis->walls = walls, axis->pairs = (n - !shift) / 2;
    axis->place_of_point = aligned(n * sizeof(uint32_t)),
    axis->place_of_slot = aligned(axis->length * sizeof(uint32_t));
    axis->phases = aligned(bytes), axis->inverse_phases = aligned(bytes), axis->shifts = shift ? aligned(bytes) : NULL;
    if (!axis->place_of_point || !axis->place_of_slot || !axis->phases || !axis->inverse_phases) return false;
    if ((shift && !axis->shifts) || !plan_stages(plan, axis)) return false;

    if (walls.on_nodes) {
        for (size_t j = 0; j < n; j++) axis->place_of_point[j] = (uint32_t)j;
        for (size_t k = 0; k < axis->length; k++) axis->place_of_slot[k] = place_of_frequency(axis, k);
        return true;
    }
    for (size_t j = 0; j < n; j++) {
        /* Between walls the order is u0, u2, ..., u3, u1, which makes a cosine transform of an FFT. */
        axis->place_of_point[j] = (uint32_t)(!walls.low ? j : j % 2 ? n - 1 - j / 2 : j / 2);
        axis->place_of_slot[j] = place_of_frequency(axis, role == FOLD_ROWS ? j : frequency_of_slot(axis, j));
        if (shift) put_twiddle(plan, axis->shifts, 2 * j, 1, j, 2 * n, 1);
    }
    for (size_t i = 0; i < (role == FOLD_ROWS ? n : axis->pairs); i++) {
        size_t halves = role == FOLD_ROWS ? 2 * i : 2 * frequency_of_slot(axis, 2 * i) + shift;
        if (!walls.low) halves = role == FOLD_ROWS ? halves * (4 * n - plan->phase.step % (4 * n)) : 0;
        if (role == FOLD_COLUMNS) halves = 0;
        put_twiddle(plan, axis->phases, 2 * i, 1, halves, 8 * n, 1);
        put_twiddle(plan, axis->inverse_phases, 2 * i, 1, halves, 8 * n, (role == FOLD_ROWS ? 1.0 : 0.5) / (double)n);
    }
    return true;
}

/* Sets the size of a group, and makes room for it. */
static void plan_memory(Plan *plan, Pass *pass) {
    const size_t width = plan->code->width, entry = 2 * width * plan->itemsize,
                 bundle = (pass->axis.length | 1) * entry;
    size_t group = smaller(GROUP_BYTES / bundle, PIECE_BYTES / entry);
    pass->group = pass->contiguous || !group ? 1 : group;
    size_t scratch = pass->group * bundle + pass->axis.n * plan->itemsize;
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
    const size_t halves = 2 * frequency_of_slot(columns, slot) + is_shifted(columns->walls);
    for (size_t i = 0; i < count; i++) {
        bool is_fine = i < FINE_TWIDDLES;
        size_t j = is_fine ? i : (i - FINE_TWIDDLES) * FINE_TWIDDLES;
        size_t part = halves * (pass->zigzag ? 2 * j + is_fine : 4 * j);
        if (is_fine) part += halves * (whole / 2 - plan->phase.step) + (8 - plan->phase.eighths) * plan->points;
        if (is_fine && slot % 2) part += whole / 4; /* this single row is loaded into an imaginary lane */
        put_twiddle(plan, pass->fold_twiddles, (row / width * count + i) * 2 * width + row % width, width, part, whole,
                    1);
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
        for (int s = 0; s < axis->stage_count; s++) free(axis->stages[s].twiddles);
        free(axis->place_of_point), free(axis->place_of_slot), free(axis->shifts);
        free(axis->phases), free(axis->inverse_phases), free(pass->fold_twiddles);
    }
    free(plan);
}
