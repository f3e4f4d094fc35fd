/* The compiled transforms: what the planners (plan.c, fft_plan.c), the passes (passes.h) and the threads (pool.c)
 * share.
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
enum { LARGEST_PLAIN_RADIX = 127, OUTPUTS_AT_ONCE = 3 }; /* see odd_butterfly */

/* The sign with which each wall reflects; 0 and 0 on a periodic axis. On nodes, slot k holds mode k. */
typedef struct {
    int low, high, on_nodes;
} Walls;

/* A periodic fold of n points may multiply frequency k by exp(2 pi i (k step / 4n + eighths / 8)). */
typedef struct {
    size_t step, eighths;
} Phase;

typedef struct Rader Rader;

/* Tables of complex numbers are in the plan's precision. */
typedef struct {
    size_t radix;
    size_t span;    /* the length of the FFTs that remain after this stage */
    void *twiddles; /* span * (radix - 1) complex numbers */
    void *roots;    /* of unity, for a prime that has no code of its own */
    Rader *rader;   /* or this, for a large one */
} Stage;

typedef struct {
    size_t length, work; /* entries of a bundle, and of the room that it needs besides */
    int stage_count;
    Stage stages[MOST_STAGES];
} Fft;

/* Taken in the order of a generator's powers, the DFT of a prime length p is a cyclic convolution of length p - 1. */
struct Rader {
    Fft fft;          /* of that length, or of any from twice that with zeros to fill it */
    uint32_t *powers; /* the p powers from the 0th, modulo p */
    void *spectrum;   /* of the roots of unity, in the order that `fft` leaves */
};

typedef struct {
    size_t n, pairs; /* of points and slots; and of slots */
    size_t entries;  /* in a bundle */
    Walls walls;
    Fft fft;
    uint32_t *place_of_point; /* where the FFT wants each point */
    uint32_t *place_of_slot;  /* where it leaves each mode */
    uint32_t *frequency_of_slot;
    void *shifts;                  /* between unlike walls, half a wave by which each cell is multiplied first */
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
    const void *source;
    const void *factors;      /* of the first bundle */
    bool has_complex_factors; /* so that each two modes are one frequency's real and imaginary part */
    void *target, *scratch;
} Task;

/* The modes of a box with periodic axes, and the complex modes that they make. The last periodic axis keeps only half
 * of its frequencies. It has `slots` slots with `run` values in each, and up to two axes come before it. */
typedef struct {
    size_t sizes[2], pairs[2]; /* of the axes before; one that is not periodic has no pairs */
    size_t slots, halved_pairs, run;
    Way way;
    void *real_modes, *complex_modes; /* to apply, the latter are the factors */
} Waves;

/* A factor times a sum of weighted states. The factor is a table or a constant, plus a sum of phi functions. */
typedef struct {
    const double *table;
    double constant, phi_weights[PHIS];
    int first_phi, stop_phi; /* the weights outside these are 0 */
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
    void (*waves)(const Waves *waves, size_t field, size_t group, size_t first, size_t stop);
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

const char *instruction_set_name(int index); /* of this processor, the fastest first; NULL after the last */
const Passes *passes_for(const char *instruction_set, size_t itemsize);

void *aligned(size_t bytes);
void put_twiddle(size_t itemsize, void *table, size_t index, size_t gap, uint64_t part, uint64_t whole, double scale);
double fft_cost(size_t length); /* about the cycles for each entry */
bool plan_fft(Fft *fft, size_t length, size_t itemsize);
size_t place_of_frequency(const Fft *fft, size_t k);
void list_frequencies(size_t length, uint32_t *frequencies); /* the one that an FFT leaves in each place */
void free_fft(Fft *fft);

bool plan_box(Plan *plan, int ndim, const size_t *shape, const Walls *walls, const bool *skipped);
bool plan_fold(Plan *plan, size_t rows, size_t columns, Walls walls);
void plan_free(Plan *plan);

/* One call of a plan. It is all of its passes for a batch; or, for one of several processes that share a field, some
 * bundles of one pass. The factors are then those of these bundles alone. */
typedef struct {
    Way way;
    size_t fields;
    const void *source, *factors;
    void *target;
    bool has_complex_factors;
    const Pass *only_pass;
    size_t first_bundle, stop_bundle;
} Call;

bool plan_run(const Plan *plan, const Call *call, int threads);
bool run_waves(const Passes *code, const Waves *waves, size_t fields, int threads);
bool run_sum(const Passes *code, const Sum *sum, size_t fields, size_t size, int threads);
bool run_ranges(const Passes *code, const double *values, size_t fields, size_t size, double *ranges, int threads);

static inline void widen(int64_t range[2], int64_t least, int64_t greatest) {
    if (least < range[0]) range[0] = least;
    if (greatest > range[1]) range[1] = greatest;
}

static inline size_t ceil_div(size_t a, size_t b) { return (a + b - 1) / b; }
static inline bool is_shifted(Walls walls) { return walls.low != walls.high; }
static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

/* Nodes between like walls are continued to a whole period. Between unlike ones, the node that is 0 is left out. */
static inline size_t fft_length(size_t n, Walls walls) {
    return !walls.on_nodes ? n : is_shifted(walls) ? n - 1 : 2 * n - 2;
}

/* In a fold, each pair of rows is a complex row, and so is each single one. */
static inline size_t complex_rows(const Axis *columns) { return columns->n - columns->pairs; }

static inline size_t bundle_count(const Pass *pass, size_t lines, size_t width) {
    return pass->columns ? ceil_div(complex_rows(pass->columns), width) : ceil_div(lines, 2 * width);
}

#endif
