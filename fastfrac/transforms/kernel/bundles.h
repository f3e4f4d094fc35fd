/* Moving lines between a table in memory and a bundle. Point or slot j of a line is z[places[j]] in the bundle,
 * times `odd_sign` if j is odd. */
#include "vectors.h"

enum { BUNDLE = 2 * WIDTH, ROWS_AHEAD = 12, CACHE_LINE = 64 };

typedef struct {
    const uint32_t *places;
    REAL odd_sign;
} Order;

/* Bundles lie an odd number of entries apart, so that those of a group do not evict each other. */
INLINE size_t bundle_stride(const Axis *axis) { return axis->length | 1; }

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
        if (!storing) *entry = (Complex){{0}, {0}};
        REAL *lanes = (REAL *)entry;
        for (size_t lane = 0; lane < rest; lane++) {
            REAL *at = backwards ? row + rest - 1 - lane : row + whole * BUNDLE + lane;
            if (storing) *at = sign * lanes[lane];
            else lanes[lane] = sign * *at;
        }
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
    bool imaginary_backwards;
} Rows;

/* Rows are read in square tiles, which are transposed in registers. `lanes` points at z->re or z->im. */
INLINE void move_half(REAL *const *rows, size_t n, Vector *lanes, Order order, const bool backwards,
                      const bool storing) {
    size_t j = 0;
    for (; j + WIDTH <= n; j += WIDTH) {
        Vector tile[WIDTH];
        const size_t at = backwards ? n - WIDTH - j : j;
        if (!storing) {
            UNROLL for (int r = 0; r < WIDTH; r++)
                tile[r] = load(rows[r] + at);
            transpose(tile);
        }
        UNROLL for (int c = 0; c < WIDTH; c++) {
            Vector *entry = lanes + 2 * (size_t)order.places[j + c], *column = tile + (backwards ? WIDTH - 1 - c : c);
            Vector v = storing ? *entry : *column;
            *(storing ? column : entry) = c & 1 ? v * order.odd_sign : v;
        }
        if (storing) {
            transpose(tile);
            UNROLL for (int r = 0; r < WIDTH; r++)
                store(rows[r] + at, tile[r]);
        }
    }
    for (; j < n; j++) {
        REAL *entry = (REAL *)(lanes + 2 * (size_t)order.places[j]), sign = j & 1 ? order.odd_sign : 1;
        for (int r = 0; r < WIDTH; r++) {
            REAL *point = rows[r] + (backwards ? n - 1 - j : j);
            if (storing) *point = sign * entry[r];
            else entry[r] = sign * *point;
        }
    }
}

INLINE void move_rows(const Rows *rows, size_t n, Complex *z, Order order, const bool storing) {
    move_half(rows->starts, n, (Vector *)z, order, false, storing);
    if (rows->imaginary_backwards) move_half(rows->starts + WIDTH, n, (Vector *)z + 1, order, true, storing);
    else move_half(rows->starts + WIDTH, n, (Vector *)z + 1, order, false, storing);
}

FUNCTION void load_rows(const Rows *rows, size_t n, Complex *z, Order order) { move_rows(rows, n, z, order, false); }
FUNCTION void store_rows(const Rows *rows, size_t n, Complex *z, Order order) { move_rows(rows, n, z, order, true); }
