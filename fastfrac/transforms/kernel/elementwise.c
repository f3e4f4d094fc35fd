/* Sharing sums, ranges and complex modes between threads. */
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

enum { PIECE = 4096 }; /* values in a task */

typedef struct {
    const Passes *code;
    size_t size, pieces; /* of one field */
    const Sum *sum;
    const double *values;
    int64_t (*ranges)[2]; /* of each task */
} Job;

static void sum_piece(const void *context, int round, size_t task, void *scratch) {
    const Job *job = context;
    const size_t field = task / job->pieces, start = task % job->pieces * PIECE;
    const size_t table = field / job->sum->fields_per_table % job->sum->tables;
    job->code->sum(job->sum, field * job->size + start, table * job->size + start, smaller(PIECE, job->size - start));
    (void)round, (void)scratch;
}

bool run_sum(const Passes *code, const Sum *sum, size_t fields, size_t size, int threads) {
    Job job = {.code = code, .size = size, .pieces = ceil_div(size, PIECE), .sum = sum};
    return pool_run(&(Work){.round_count = 1, .tasks = {fields * job.pieces}, .run = sum_piece, .context = &job},
                    threads);
}

static void range_of_piece(const void *context, int round, size_t task, void *scratch) {
    const Job *job = context;
    const size_t field = task / job->pieces, start = task % job->pieces * PIECE;
    job->code->range(job->values + field * job->size + start, smaller(PIECE, job->size - start), job->ranges[task]);
    (void)round, (void)scratch;
}

bool run_ranges(const Passes *code, const double *values, size_t fields, size_t size, double *ranges, int threads) {
    Job job = {.code = code, .size = size, .pieces = ceil_div(size, PIECE), .values = values};
    const Work work = {.round_count = 1, .tasks = {fields * job.pieces}, .run = range_of_piece, .context = &job};
    const bool has_run = (job.ranges = malloc(work.tasks[0] * sizeof *job.ranges)) && pool_run(&work, threads);
    for (size_t field = 0; has_run && field < fields; field++) {
        int64_t (*pieces)[2] = job.ranges + field * job.pieces;
        for (size_t piece = 1; piece < job.pieces; piece++) widen(pieces[0], pieces[piece][0], pieces[piece][1]);
        memcpy(ranges + 2 * field, pieces[0], sizeof pieces[0]);
    }
    free(job.ranges);
    return has_run;
}

typedef struct {
    const Passes *code;
    const Waves *waves;
    size_t groups, pieces, frequencies; /* in a field; in a group; and in a piece */
    size_t all_pieces, pieces_per_task;
} WavesJob;

static void mix_pieces(const void *context, int round, size_t task, void *scratch) {
    const WavesJob *job = context;
    const size_t stop = smaller((task + 1) * job->pieces_per_task, job->all_pieces);
    const size_t frequencies = job->waves->slots - job->waves->halved_pairs;
    for (size_t piece = task * job->pieces_per_task; piece < stop; piece++) {
        const size_t group = piece / job->pieces, first = piece % job->pieces * job->frequencies;
        job->code->waves(job->waves, group / job->groups, group % job->groups, first,
                         smaller(first + job->frequencies, frequencies));
    }
    (void)round, (void)scratch;
}

bool run_waves(const Passes *code, const Waves *waves, size_t fields, int threads) {
    const size_t frequencies = waves->slots - waves->halved_pairs;
    WavesJob job = {.code = code, .waves = waves, .frequencies = smaller(ceil_div(PIECE, waves->run), frequencies)};
    job.groups = (waves->sizes[0] - waves->pairs[0]) * (waves->sizes[1] - waves->pairs[1]);
    job.pieces = ceil_div(frequencies, job.frequencies);
    job.all_pieces = fields * job.groups * job.pieces;
    job.pieces_per_task = ceil_div(PIECE, job.frequencies * waves->run);
    const size_t tasks = ceil_div(job.all_pieces, job.pieces_per_task);
    return pool_run(&(Work){.round_count = 1, .tasks = {tasks}, .run = mix_pieces, .context = &job}, threads);
}
