/* Threads that share the tasks of one piece of work. The caller is one of them, and can do it all alone. */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>

#include "kernel.h"

enum { SPINS = 500 }; /* up to 30 microseconds; after them, a thread that waits lets others run */
/* Waking a helper takes as long as a small transform, so it stays awake for the Python between two of them. */
static const double SECONDS_AWAKE = 250e-6;

typedef struct {
    _Alignas(64) atomic_size_t value;
} Counter;

/* The last thread to leave frees it, so the caller never waits for a helper that holds no task. */
typedef struct {
    Work work;
    int threads, joined;
    atomic_int inside;
    /* Each thread starts on its own run of tasks, so that neighbours in memory stay on one core. */
    Counter taken[2 * MOST_AXES][MOST_THREADS], done[2 * MOST_AXES];
} Shared;

static struct {
    pthread_mutex_t lock;
    pthread_cond_t posted;
    Shared *shared; /* the work that helpers may join */
    atomic_uint serial;
    int helpers;
} pool = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, NULL, 0, 0};

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t scratch_key;

/* A fork copies neither the helpers nor whoever holds the lock. */
static void forget_helpers(void) {
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.posted, NULL);
    pool.shared = NULL, pool.helpers = 0;
}

static void set_up(void) {
    pthread_key_create(&scratch_key, free);
    pthread_atfork(NULL, NULL, forget_helpers);
}

/* A thread keeps its scratch memory, after a header that holds the size. */
static void *scratch_of(size_t bytes) {
    void *memory = pthread_getspecific(scratch_key);
    if (!memory || *(size_t *)memory < bytes) {
        free(memory);
        if (posix_memalign(&memory, 64, 64 + bytes)) memory = NULL;
        pthread_setspecific(scratch_key, memory);
        if (!memory) return NULL;
        *(size_t *)memory = bytes;
    }
    return (char *)memory + 64;
}

static void wait_a_moment(int spins) {
    if (spins > SPINS) sched_yield();
#ifdef __x86_64__
    __builtin_ia32_pause();
#endif
}

static void take_part(Shared *shared, int me, void *scratch) {
    const Work *work = &shared->work;
    const size_t threads = (size_t)shared->threads;
    for (int round = 0; round < work->round_count; round++) {
        size_t tasks = work->tasks[round], done = 0;
        for (size_t turn = 0; turn < threads; turn++) {
            size_t owner = ((size_t)me + turn) % threads, first = tasks * owner / threads, task;
            while ((task = first + atomic_fetch_add(&shared->taken[round][owner].value, 1)) <
                   tasks * (owner + 1) / threads) {
                work->run(work->context, round, task, scratch);
                done++;
            }
        }
        atomic_fetch_add(&shared->done[round].value, done);
        for (int spins = 0; atomic_load(&shared->done[round].value) < tasks; spins += spins <= SPINS)
            wait_a_moment(spins);
    }
}

static void leave(Shared *shared) {
    if (atomic_fetch_sub(&shared->inside, 1) == 1) free(shared);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void *help(void *unused) {
    for (unsigned seen = 0;;) {
        const double bedtime = now() + SECONDS_AWAKE;
        for (int spins = 0; atomic_load(&pool.serial) == seen && now() < bedtime; spins++) wait_a_moment(spins);
        /* The poster is about to let go of the lock, and blocking on it would cost a sleep. */
        for (int spins = 0; pthread_mutex_trylock(&pool.lock); spins += spins <= SPINS) wait_a_moment(spins);
        while (atomic_load(&pool.serial) == seen) pthread_cond_wait(&pool.posted, &pool.lock);
        seen = atomic_load(&pool.serial);
        Shared *shared = pool.shared;
        int me = shared && shared->joined < shared->threads ? shared->joined++ : 0;
        if (me) atomic_fetch_add(&shared->inside, 1);
        pthread_mutex_unlock(&pool.lock);
        if (!me) continue;
        void *scratch = scratch_of(shared->work.scratch);
        if (scratch) take_part(shared, me, scratch);
        leave(shared);
    }
    return unused;
}

/* Signals are left to the threads that Python knows. If no helper can be had, the work only takes longer. */
static void start_helpers(int helpers) {
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    for (pthread_t thread; pool.helpers < helpers && !pthread_create(&thread, NULL, help, NULL); pool.helpers++) {
        pthread_detach(thread);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* False if the helpers are busy with another caller's work. */
static bool run_shared(const Work *work, int threads, void *scratch) {
    void *memory;
    if (posix_memalign(&memory, 64, sizeof(Shared))) return false;
    Shared *shared = memory;
    shared->work = *work, shared->threads = threads, shared->joined = 1;
    atomic_init(&shared->inside, 1);
    for (int round = 0; round < work->round_count; round++) {
        atomic_init(&shared->done[round].value, 0);
        for (int t = 0; t < threads; t++) atomic_init(&shared->taken[round][t].value, 0);
    }
    pthread_mutex_lock(&pool.lock);
    const bool is_free = !pool.shared;
    if (is_free) {
        if (pool.helpers < threads - 1) start_helpers(threads - 1);
        pool.shared = shared;
        atomic_fetch_add(&pool.serial, 1);
    }
    pthread_mutex_unlock(&pool.lock);
    if (is_free) {
        pthread_cond_broadcast(&pool.posted);
        take_part(shared, 0, scratch);
        pthread_mutex_lock(&pool.lock);
        pool.shared = NULL;
        pthread_mutex_unlock(&pool.lock);
    }
    leave(shared);
    return is_free;
}

bool pool_run(const Work *work, int threads) {
    pthread_once(&once, set_up);
    void *scratch = scratch_of(work->scratch);
    if (!scratch) return false;
    if (threads > 1 && run_shared(work, threads, scratch)) return true;
    for (int round = 0; round < work->round_count; round++) {
        for (size_t task = 0; task < work->tasks[round]; task++) work->run(work->context, round, task, scratch);
    }
    return true;
}
