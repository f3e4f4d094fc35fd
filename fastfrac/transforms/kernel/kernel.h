/* The compiled transforms: what the planner (plan.c), the passes (passes.h) and the threads (pool.c) share.
 *
 * A pass transforms every line along one axis. It takes a *bundle* of lines at a time, one to each lane of two
 * vectors, which it treats as the real and imaginary part of one complex line. The FFT is then plain scalar code
 * for any vector width. Modes come in pairs, so that slots 2i and 2i + 1 of a line hold frequency k and its mirror
 * image; the one or two frequencies that are their own image come last.
 *
 * A long line has no neighbours to bundle with, so it is *folded* into a table, with every other row reversed
 * between walls. One pass takes real FFTs down the columns, and another finishes each complex row.
 */
#ifndef FASTFRAC_KERNEL_H
#define FASTFRAC_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MOST_AXES = 3, MOST_STAGES = 32, MOST_THREADS = 64, MOST_TERMS = 8, PHIS = 7, FINE_TWIDDLES = 32 };

/* The sign with which each wall reflects; 0 and 0 on a periodic axis. Nodes need two like walls. Their line is
 * continued to a whole period, and slot k holds frequency k. */
typedef struct {
    int low, high, on_nodes;
} Walls;

/* A periodic fold of n points may multiply frequency k by exp(2 pi i (k step / 4n + eighths / 8)). */
typedef struct {
    size_t step, eighths;
} Phase;

typedef struct {
    int radix;
    size_t span;    /* the length of the FFTs that remain after this stage */
    void *twiddles; /* span * (radix - 1) complex numbers */
} Stage;

/* Tables of complex numbers are in the plan's precision. */
typedef struct {
    size_t n, length, pairs; /* of points and slots; of the FFT; and of slots */
    Walls walls;
    int stage_count;
    Stage stages[MOST_STAGES];
    uint32_t *place_of_point;      /* where the FFT wants each point */
    uint32_t *place_of_slot;       /* where it leaves each mode */
    void *shifts;                  /* between unlike walls, half a wave by which each point is multiplied first */
    void *phases, *inverse_phases; /* for each pair; in a folded row, for each slot */
} Axis;

typedef enum { FORWARD, BACKWARD, APPLY } Way;

/* The field is `blocks` tables of `lines` lines each. */
typedef struct {
    Axis axis;
    size_t blocks, lines;
    bool contiguous; /* whether a line is a row of its table, or a column */
    bool zigzag;     /* whether odd rows are reversed */
    size_t group;    /* bundles that are loaded together, so that columns are read in long pieces */
    /* Only for the rows of a fold: */
    const Axis *columns;
    void *fold_twiddles; /* per bundle, vectors: FINE_TWIDDLES of them, then one for every FINE_TWIDDLES points */
} Pass;

/* A part of one pass over one block. */
typedef struct {
    const Pass *pass;
    Way way;
    size_t lines, first, count; /* in the block; the first bundle; and how many */
    const void *source, *factors;
    void *target, *scratch;
} Task;

/* A factor times a sum of weighted states. The factor is a table or a constant, plus a sum of phi functions. */
typedef struct {
    const double *table;
    double constant, phi_weights[PHIS];
    bool has_phis;
    int count;
    double weights[MOST_TERMS];
    const double *states[MOST_TERMS];
} Term;

/* The phi functions are those of time * eigenvalue. Computing them as they are needed beats reading tables. */
typedef struct {
    double *target, time;
    const double *eigenvalues;
    size_t tables, fields_per_table; /* each species has its own eigenvalues and factors */
    int count;
    Term terms[MOST_TERMS];
} Sum;

/* The code for one instruction set and precision. */
typedef struct {
    size_t width; /* lanes in a vector; a bundle has twice as many lines */
    void (*transform)(const Task *task);
    void (*sum)(const Sum *sum, size_t at, size_t table_at, size_t count);
    void (*range)(const double *values, size_t count, int64_t range[2]);
} Passes;

typedef struct {
    const Passes *code;
    size_t itemsize, points, modes, factors; /* of one field */
    size_t scratch;                          /* bytes for each thread */
    Phase phase;
    int pass_count;
    Pass passes[MOST_AXES]; /* in the order of the way forward; the last one scales */
} Plan;

/* Work is a list of rounds. Each has `tasks` tasks, and ends before the next begins. */
typedef struct {
    int round_count;
    size_t tasks[2 * MOST_AXES], scratch;
    void (*run)(const void *context, int round, size_t task, void *scratch);
    const void *context;
} Work;

bool pool_run(const Work *work, int threads); /* false if memory ran out */

bool is_supported_length(size_t n);
bool plan_box(Plan *plan, int ndim, const size_t *shape, const Walls *walls, const bool *skipped);
bool plan_fold(Plan *plan, size_t rows, size_t columns, Walls walls);
void plan_free(Plan *plan);
bool plan_run(const Plan *plan, Way way, size_t fields, const void *source, void *target, const void *factors,
              int threads);
bool run_sum(const Passes *code, const Sum *sum, size_t fields, size_t size, int threads);
bool run_ranges(const Passes *code, const double *values, size_t fields, size_t size, double *ranges, int threads);

static inline void widen(int64_t range[2], int64_t least, int64_t greatest) {
    if (least < range[0]) range[0] = least;
    if (greatest > range[1]) range[1] = greatest;
}

static inline size_t ceil_div(size_t a, size_t b) { return (a + b - 1) / b; }
static inline size_t fft_length(size_t n, Walls walls) { return walls.on_nodes ? 2 * n - 2 : n; }
static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

/* In a fold, each pair of rows is a complex row, and so is each single one. */
static inline size_t complex_rows(const Axis *columns) { return columns->n - columns->pairs; }

static inline size_t bundle_count(const Pass *pass, size_t lines, size_t width) {
    return pass->columns ? ceil_div(complex_rows(pass->columns), width) : ceil_div(lines, 2 * width);
}

#endif
