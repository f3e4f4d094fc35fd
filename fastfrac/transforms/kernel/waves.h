/* Complex modes from real ones, for a drift or a skew along several axes.
 *
 * Along a periodic axis, a pair of slots holds the real part R and the imaginary part I of a frequency. Along the last
 * such axis, that is one complex number. Along each earlier one, R and I are then complex themselves, and R + i I and
 * R - i I are the frequency and its negative. */
#include "vectors.h"

/* The first `count` of the WIDTH complex numbers that lie at `from`, each with its two parts side by side. */
INLINE Complex load_numbers(const REAL *from, size_t count) {
    if (count >= WIDTH) return unzipped((Complex){load(from), load(from + WIDTH)});
    const Whole parts = 2 * (Whole)count;
    return unzipped(
        (Complex){load_some(from, lanes_between(0, parts)), load_some(from + WIDTH, lanes_between(0, parts - WIDTH))});
}

INLINE void store_numbers(REAL *to, size_t count, Complex numbers) {
    const Complex v = zipped(numbers);
    if (count >= WIDTH) {
        store(to, v.re);
        store(to + WIDTH, v.im);
    } else {
        store_some(to, lanes_between(0, 2 * (Whole)count), v.re);
        store_some(to + WIDTH, lanes_between(0, 2 * (Whole)count - WIDTH), v.im);
    }
}

/* How far the imaginary parts of a run lie from its real parts, if it has any. */
enum { NO_IMAGINARY = 0, SIDE_BY_SIDE = 1 };

INLINE Complex load_parts(const REAL *from, size_t count, size_t gap) {
    if (gap == SIDE_BY_SIDE) return load_numbers(from, count);
    const Bits lanes = lanes_between(0, (Whole)smaller(count, WIDTH));
    return (Complex){load_some(from, lanes), gap ? load_some(from + gap, lanes) : filled(0)};
}

INLINE void store_parts(REAL *to, size_t count, size_t gap, Complex v) {
    if (gap == SIDE_BY_SIDE) {
        store_numbers(to, count, v);
        return;
    }
    const Bits lanes = lanes_between(0, (Whole)smaller(count, WIDTH));
    store_some(to, lanes, v.re);
    if (gap) store_some(to + gap, lanes, v.im);
}

/* Among 1, 2 or 4 slabs, those whose numbers differ in one bit are a pair along one axis. */
INLINE void mix(Complex *x, const int slabs, const bool back) {
    UNROLL for (int bit = 1; bit < slabs; bit *= 2) {
        UNROLL for (int s = 0; s < slabs; s++) {
            if (s & bit) continue;
            const Complex a = x[s], b = x[s | bit];
            x[s] = back ? scaled(add(a, b), (REAL)0.5) : plus_i(a, b);
            x[s | bit] = back ? scaled((Complex){a.im - b.im, b.re - a.re}, (REAL)0.5) : minus_i(a, b);
        }
    }
}

/* A run of complex modes that stands at the same place in each slab. */
typedef struct {
    REAL *real_modes[4], *complex_modes[4];
    size_t count, gap;
} Run;

INLINE void mix_run(const Run *run, Way way, const int slabs) {
    for (size_t done = 0; done < run->count; done += WIDTH) {
        const size_t left = run->count - done, at = run->gap == SIDE_BY_SIDE ? 2 * done : done;
        Complex x[4];
        UNROLL for (int s = 0; s < slabs; s++) {
            if (way == BACKWARD) x[s] = load_numbers(run->complex_modes[s] + 2 * done, left);
            else x[s] = load_parts(run->real_modes[s] + at, left, run->gap);
        }
        if (way != BACKWARD) mix(x, slabs, false);
        UNROLL for (int s = 0; s < slabs; s++) {
            if (way == FORWARD) store_numbers(run->complex_modes[s] + 2 * done, left, x[s]);
            if (way == APPLY) x[s] = product(x[s], load_numbers(run->complex_modes[s] + 2 * done, left));
        }
        if (way == FORWARD) continue;
        mix(x, slabs, true);
        UNROLL for (int s = 0; s < slabs; s++)
            store_parts(run->real_modes[s] + at, left, run->gap, x[s]);
    }
}

/* The slabs of a group are a pair of slots, or a single one, along each of the two axes before. Returns how many. */
INLINE int slabs_of(const Waves *waves, size_t group, size_t slabs[4]) {
    const size_t second_groups = waves->sizes[1] - waves->pairs[1];
    const size_t places[2] = {group / second_groups, group % second_groups}, strides[2] = {waves->sizes[1], 1};
    int count = 1;
    slabs[0] = 0;
    for (int a = 0; a < 2; a++) {
        const bool is_pair = places[a] < waves->pairs[a];
        for (int s = 0; s < count; s++) {
            slabs[s] += (places[a] + smaller(places[a], waves->pairs[a])) * strides[a];
            if (is_pair) slabs[s + count] = slabs[s] + strides[a];
        }
        count <<= is_pair;
    }
    return count;
}

/* For one group of slabs, the frequencies from `first` up to `stop` of the halved axis. */
FUNCTION void mix_waves(const Waves *waves, size_t field, size_t group, size_t first, size_t stop) {
    const size_t pairs = waves->halved_pairs, length = waves->run, all_slabs = waves->sizes[0] * waves->sizes[1];
    const size_t complex_field = waves->way == APPLY ? 0 : field;
    size_t slabs[4];
    const int count = slabs_of(waves, group, slabs);
    while (first < stop) {
        const bool is_pair = first < pairs;
        /* Pairs that lie side by side make one run, and so do the single slots. */
        const size_t next = !is_pair ? stop : length == 1 ? smaller(stop, pairs) : first + 1;
        Run run = {.count = (next - first) * length, .gap = is_pair ? length : NO_IMAGINARY};
        for (int s = 0; s < count; s++) {
            const size_t slot = (field * all_slabs + slabs[s]) * waves->slots + first + smaller(first, pairs);
            const size_t frequency = (complex_field * all_slabs + slabs[s]) * (waves->slots - pairs) + first;
            run.real_modes[s] = (REAL *)waves->real_modes + slot * length;
            run.complex_modes[s] = (REAL *)waves->complex_modes + 2 * frequency * length;
        }
        if (count == 1) mix_run(&run, waves->way, 1);
        else if (count == 2) mix_run(&run, waves->way, 2);
        else mix_run(&run, waves->way, 4);
        first = next;
    }
}
