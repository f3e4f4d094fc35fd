/* Cutting the passes of a plan into rounds and tasks. Passes that can share a trip through the cache do. */
#include "kernel.h"

enum { TASK_POINTS = 4096, IN_CACHE_BYTES = 1 << 20 };

typedef struct {
    const Pass *pass;
    Way way;
} Step;

typedef enum { BY_BUNDLES, BY_BLOCK, BY_FIELD } Cut;

typedef struct {
    Cut cut;
    int first, count; /* its steps */
    size_t bundles;   /* in a task, if cut by bundles */
} Round;

typedef struct {
    const Plan *plan;
    const Call *call;
    size_t source_size, target_size;
    Step steps[2 * MOST_AXES];
    Round rounds[2 * MOST_AXES];
} Job;

/* On one short axis, the fields of a batch are the lines of one block. */
static size_t lines_of(const Job *job, const Pass *pass) { return pass->lines ? pass->lines : job->call->fields; }
static size_t bundles_of(const Job *job, const Pass *pass) {
    if (job->call->only_pass) return job->call->stop_bundle - job->call->first_bundle;
    return bundle_count(pass, lines_of(job, pass), job->plan->code->width);
}

static void run_bundles(const Job *job, int step, size_t field, size_t block, size_t first, size_t stop,
                        void *scratch) {
    const Plan *plan = job->plan;
    const Pass *pass = job->steps[step].pass;
    const size_t offset = block * (plan->points / pass->blocks);
    Task task = {.pass = pass, .way = job->steps[step].way, .lines = lines_of(job, pass), .scratch = scratch};
    const Call *call = job->call;
    const size_t factor_bytes =
        pass->lines ? pass->axis.n * 2 * plan->code->width * plan->itemsize : 0; /* a bundle's */
    task.has_complex_factors = call->has_complex_factors;
    task.target = (char *)call->target + (field * job->target_size + offset) * plan->itemsize;
    task.source =
        step ? task.target : (const char *)call->source + (field * job->source_size + offset) * plan->itemsize;
    for (size_t bundle = first; bundle < stop; bundle += pass->group) {
        task.first = call->first_bundle + bundle;
        task.count = smaller(pass->group, stop - bundle);
        if (task.way == APPLY)
            task.factors = (const char *)call->factors + (block * bundles_of(job, pass) + bundle) * factor_bytes;
        plan->code->transform(&task);
    }
}

static void run_task(const void *context, int number, size_t task, void *scratch) {
    const Job *job = context;
    const Round *round = job->rounds + number;
    for (int step = round->first; step < round->first + round->count; step++) {
        const Pass *pass = job->steps[step].pass;
        const size_t bundles = bundles_of(job, pass), blocks = pass->blocks;
        if (round->cut == BY_FIELD) {
            for (size_t block = 0; block < blocks; block++) run_bundles(job, step, task, block, 0, bundles, scratch);
        } else if (round->cut == BY_BLOCK) {
            run_bundles(job, step, task / blocks, task % blocks, 0, bundles, scratch);
        } else {
            size_t parts = ceil_div(bundles, round->bundles), block = task / parts,
                   first = task % parts * round->bundles;
            run_bundles(job, step, block / blocks, block % blocks, first, smaller(first + round->bundles, bundles),
                        scratch);
        }
    }
}

static bool shares_evenly(size_t tasks, int threads) {
    return tasks % (size_t)threads == 0 || tasks >= 4 * (size_t)threads;
}

static int list_steps(const Plan *plan, const Call *call, Step *steps) {
    const Way way = call->way;
    if (call->only_pass) {
        steps[0] = (Step){call->only_pass, way};
        return 1;
    }
    int count = 0, last = plan->pass_count - 1;
    for (int p = 0; p < last && way != BACKWARD; p++) steps[count++] = (Step){plan->passes + p, FORWARD};
    steps[count++] = (Step){plan->passes + last, way};
    for (int p = last - 1; p >= 0 && way != FORWARD; p--) steps[count++] = (Step){plan->passes + p, BACKWARD};
    return count;
}

bool plan_run(const Plan *plan, const Call *call, int threads) {
    const size_t fields = call->fields;
    Job job = {.plan = plan, .call = call};
    job.source_size = call->way == BACKWARD ? plan->modes : plan->points;
    job.target_size = call->way == FORWARD ? plan->modes : plan->points;
    Work work = {.scratch = plan->scratch, .run = run_task, .context = &job};
    const int steps = list_steps(plan, call, job.steps);
    const bool is_small = plan->points * plan->itemsize <= IN_CACHE_BYTES;

    for (int step = 0; step < steps; step += job.rounds[work.round_count++].count) {
        const Pass *pass = job.steps[step].pass;
        const size_t blocks = pass->lines ? fields * pass->blocks : 1;
        Round round = {BY_BUNDLES, step, 1, 0};
        size_t *tasks = work.tasks + work.round_count;
        if (pass->lines && is_small && shares_evenly(fields, threads) && fields > 1) {
            round.cut = BY_FIELD, round.count = steps, *tasks = fields;
        } else if (pass->blocks > 1 && shares_evenly(blocks, threads)) {
            while (step + round.count < steps && job.steps[step + round.count].pass->blocks == pass->blocks)
                round.count++;
            round.cut = BY_BLOCK, *tasks = blocks;
        } else {
            size_t bundles = bundles_of(&job, pass), group = pass->group;
            round.bundles = group * ceil_div(TASK_POINTS, group * 2 * plan->code->width * pass->axis.n);
            round.bundles = smaller(round.bundles, ceil_div(bundles, (size_t)threads));
            *tasks = blocks * ceil_div(bundles, round.bundles);
        }
        job.rounds[work.round_count] = round;
    }
    return pool_run(&work, threads);
}
