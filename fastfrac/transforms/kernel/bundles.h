/* Moving lines between a table in memory and a bundle. Point or slot j of a line is z[places[j]] in the bundle,
 * times `odd_sign` if j is odd. */
#include "vectors.h"

enum { BUNDLE = 2 * WIDTH, ROWS_AHEAD = 12, CACHE_LINE = 64 };

typedef struct {
    const uint32_t *places;
    REAL odd_sign;
} Order;

/* Bundles lie an odd number of entries apart, so that those of a group do not evict each other. */
INLINE size_t bundle_stride(const Axis *axis) { return axis->entries | 1; }

INLINE void prefetch(const REAL *start, size_t count) {
    const char *end = (const char *)(start + count);
    for (const char *line = (const char *)start; line < end + CACHE_LINE - 1; line += CACHE_LINE) {
        __builtin_prefetch(line < end ? line : end - 1, 0, 2);
    }
}

/* The columns of a task's bundles, which are adjacent in every row. */
INLINE void move_columns(const Task *task, REAL *table, Complex *z, Order order, const bool storing) {
    const size_t n = task->pass->axis.n, lines = task->lines, stride = bundle_stride(&task->pass->axis),
                 first = task->first * BUNDLE;
    const size_t count = smaller(task->count * BUNDLE, lines - first), whole = count / BUNDLE, rest = count % BUNDLE;
    const size_t starts[2] = {first, task->pass->zigzag ? lines - first - count : first};
    const bool zigzag = task->pass->zigzag, is_far = n * lines * sizeof(REAL) > 65536;
    /* The last bundle may be part empty. In a row that runs backwards, its first lanes are the last in memory. */
    const Whole ends[2] = {(Whole)rest, zigzag ? BUNDLE : (Whole)rest};
    const Bits some[2][2] = {
        {lanes_between(0, ends[0]), lanes_between(0, ends[0] - WIDTH)},
        {lanes_between(ends[1] - ends[0], ends[1]), lanes_between(ends[1] - ends[0] - WIDTH, ends[1] - WIDTH)}};
    for (size_t j = 0; j < n; j++) {
        REAL *row = table + j * lines + starts[j & 1];
        Complex *entry = z + order.places[j];
        const REAL sign = j & 1 ? order.odd_sign : 1;
        const bool backwards = zigzag && j & 1;
        if (is_far && j + ROWS_AHEAD < n) prefetch(row + ROWS_AHEAD * lines, count);
        for (size_t b = 0; b < whole; b++, entry += stride) {
            REAL *at = backwards ? row + count - (b + 1) * BUNDLE : row + b * BUNDLE;
            Complex v = storing ? *entry : (Complex){load(at), load(at + WIDTH)};
            v = scaled(backwards ? (Complex){reversed(v.im), reversed(v.re)} : v, sign);
            if (storing) store(at, v.re), store(at + WIDTH, v.im);
            else *entry = v;
        }
        if (!rest) continue;
        REAL *at = backwards ? row + rest - BUNDLE : row + whole * BUNDLE;
        const Bits *lanes = some[j & 1];
        Complex v = storing ? *entry : (Complex){load_some(at, lanes[0]), load_some(at + WIDTH, lanes[1])};
        v = scaled(backwards ? (Complex){reversed(v.im), reversed(v.re)} : v, sign);
        if (storing) store_some(at, lanes[0], v.re), store_some(at + WIDTH, lanes[1], v.im);
        else *entry = v;
    }
}

FUNCTION void load_columns(const Task *task, Complex *z, Order order) {
    move_columns(task, (REAL *)task->source, z, order, false);
}
FUNCTION void store_columns(const Task *task, Complex *z, Order order) {
    move_columns(task, task->target, z, order, true);
}

/* WIDTH rows for the real lanes and WIDTH for the imaginary ones. The latter may run backwards. */
typedef struct {
    REAL *starts[BUNDLE];
    Vector scales[2]; /* by which each is multiplied as it moves */
    bool imaginary_backwards;
} Rows;

/* The points from j on of each row, as a square tile that is transposed in registers. */
INLINE void move_tile(REAL *const *rows, size_t at, size_t j, Vector *lanes, const uint32_t *places,
                      const Vector scales[2], const bool backwards, const bool storing) {
    Vector tile[WIDTH];
    if (!storing) {
        UNROLL for (int r = 0; r < WIDTH; r++)
            tile[r] = load(rows[r] + at);
        transpose(tile);
    }
    UNROLL for (int c = 0; c < WIDTH; c++) {
        Vector *entry = lanes + 2 * (size_t)places[j + c], *column = tile + (backwards ? WIDTH - 1 - c : c);
        /* Adding 0 leaves no -0 in a row whose scale is 0. */
        if (storing) *column = *entry * scales[c & 1] + 0;
        else *entry = *column * scales[c & 1];
    }
    if (storing) {
        transpose(tile);
        UNROLL for (int r = 0; r < WIDTH; r++)
            store(rows[r] + at, tile[r]);
    }
}

/* `lanes` points at z->re or z->im. The last tile may overlap the one before. */
INLINE void move_half(REAL *const *rows, size_t n, Vector *lanes, Order order, Vector scale, const bool backwards,
                      const bool storing) {
    const Vector scales[2] = {scale, scale * order.odd_sign};
    size_t j = 0;
    for (; j + WIDTH <= n; j += WIDTH)
        move_tile(rows, backwards ? n - WIDTH - j : j, j, lanes, order.places, scales, backwards, storing);
    if (j && j < n) {
        const Vector last_scales[2] = {scales[n & 1], scales[~n & 1]};
        move_tile(rows, backwards ? 0 : n - WIDTH, n - WIDTH, lanes, order.places, last_scales, backwards, storing);
        return;
    }
    for (; j < n; j++) {
        REAL *entry = (REAL *)(lanes + 2 * (size_t)order.places[j]);
        const Vector by = j & 1 ? scales[1] : scales[0];
        for (int r = 0; r < WIDTH; r++) {
            REAL *point = rows[r] + (backwards ? n - 1 - j : j);
            if (storing) *point = by[r] * entry[r] + 0;
            else entry[r] = by[r] * *point;
        }
    }
}

INLINE void move_rows(const Rows *rows, size_t n, Complex *z, Order order, const bool storing) {
    REAL *const *imaginary = rows->starts + WIDTH;
    move_half(rows->starts, n, (Vector *)z, order, rows->scales[0], false, storing);
    if (rows->imaginary_backwards) move_half(imaginary, n, (Vector *)z + 1, order, rows->scales[1], true, storing);
    else move_half(imaginary, n, (Vector *)z + 1, order, rows->scales[1], false, storing);
}

FUNCTION void load_rows(const Rows *rows, size_t n, Complex *z, Order order) { move_rows(rows, n, z, order, false); }
FUNCTION void store_rows(const Rows *rows, size_t n, Complex *z, Order order) { move_rows(rows, n, z, order, true); }

/* The factors of a bundle lie like the bundle itself, but in the order of the slots. */
INLINE Complex factors_at(const REAL *factors, size_t slot) {
    return (Complex){load(factors + slot * BUNDLE), load(factors + slot * BUNDLE + WIDTH)};
}

INLINE Complex with_factors(Complex modes, const REAL *factors, size_t slot) {
    const Complex by = factors_at(factors, slot);
    return (Complex){modes.re * by.re, modes.im * by.im};
}
