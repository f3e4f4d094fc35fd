/* The elementwise work of time stepping, each in one pass over memory. Double precision only. */
#include "vectors.h"

enum { IN_FLIGHT = 2, STRIP = IN_FLIGHT * WIDTH };

typedef int64_t Bits __attribute__((vector_size(sizeof(Vector))));

INLINE Vector choose(Bits mask, Vector yes, Vector no) { return (Vector)((mask & (Bits)yes) | (~mask & (Bits)no)); }
INLINE Vector filled(double value) { return value - (Vector){0}; }

/* phi_k(z), the sum over j of z^j / (j + k)!, for z <= 0 and k < PHIS. One series serves twice: near 0 it gives
 * the functions themselves, and elsewhere the exponential of what is left of z after its multiples of log 2. */
INLINE void find_phis(Vector z, Vector phi[PHIS]) {
    static const double inverse_factorials[] = {1.,
                                                1.,
                                                1. / 2,
                                                1. / 6,
                                                1. / 24,
                                                1. / 120,
                                                1. / 720,
                                                1. / 5040,
                                                1. / 40320,
                                                1. / 362880,
                                                1. / 3628800,
                                                1. / 39916800,
                                                1. / 479001600,
                                                1. / 6227020800,
                                                1. / 87178291200,
                                                1. / 1307674368000,
                                                1. / 20922789888000,
                                                1. / 355687428096000,
                                                1. / 6402373705728000};
    const double rounding = 0x1.8p52, log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33;
    const Bits is_near = (Bits)(z > -1.0),
               is_dead = (Bits)(z < -200.0); /* lower values would lead to subnormal numbers */
    const Vector far = choose(is_near, filled(-1), z),
                 rounded = choose(is_dead, filled(-1), far) * 1.4426950408889634 + rounding;
    const Vector twos = rounded - rounding,
                 x = choose(is_near, z, choose(is_dead, filled(0), far - twos * log2_high - twos * log2_low));
    Vector near[PHIS], series = filled(inverse_factorials[18]);
    _Pragma("GCC unroll 18") for (int k = 17; k >= 0; k--) {
        series = series * x + inverse_factorials[k];
        if (k < PHIS) near[k] = series;
    }
    typedef uint64_t Unsigned __attribute__((vector_size(sizeof(Vector))));
    Vector value = choose(is_dead, filled(0), (Vector)((Unsigned)series + ((Unsigned)rounded << 52))),
           inverse = 1.0 / far;
    UNROLL for (int k = 0; k < PHIS; k++) {
        phi[k] = choose(is_near, near[k], value);
        value = (value - inverse_factorials[k]) * inverse;
    }
}

/* The last few values of an array are padded to whole vectors. */
INLINE void load_strip(Vector strip[IN_FLIGHT], const double *from, size_t count) {
    double padded[STRIP];
    if (count < STRIP) from = memcpy(memset(padded, 0, sizeof padded), from, count * sizeof(double));
    UNROLL for (int v = 0; v < IN_FLIGHT; v++)
        strip[v] = load(from + v * WIDTH);
}

INLINE void sum_strip(const Sum *sum, size_t at, size_t table_at, size_t count) {
    Vector total[IN_FLIGHT] = {{0}}, phi[IN_FLIGHT][PHIS] = {{{0}}}, values[IN_FLIGHT];
    if (sum->eigenvalues) {
        load_strip(values, sum->eigenvalues + table_at, count);
        UNROLL for (int v = 0; v < IN_FLIGHT; v++)
            find_phis(values[v] * sum->time, phi[v]);
    }
    for (const Term *term = sum->terms; term < sum->terms + sum->count; term++) {
        Vector state[IN_FLIGHT] = {{0}};
        for (int s = 0; s < term->count; s++) {
            load_strip(values, term->states[s] + at, count);
            UNROLL for (int v = 0; v < IN_FLIGHT; v++)
                state[v] += term->weights[s] * values[v];
        }
        if (term->table) load_strip(values, term->table + table_at, count);
        UNROLL for (int v = 0; v < IN_FLIGHT; v++) {
            Vector factor = term->table ? values[v] : filled(term->constant);
            if (term->has_phis) {
                UNROLL for (int k = 0; k < PHIS; k++)
                    factor += term->phi_weights[k] * phi[v][k];
            }
            total[v] += factor * state[v];
        }
    }
    double padded[STRIP], *to = count < STRIP ? padded : sum->target + at;
    UNROLL for (int v = 0; v < IN_FLIGHT; v++)
        store(to + v * WIDTH, total[v]);
    if (count < STRIP) memcpy(sum->target + at, padded, count * sizeof(double));
}

FUNCTION void sum_values(const Sum *sum, size_t at, size_t table_at, size_t count) {
    size_t done = 0;
    for (; done + STRIP <= count; done += STRIP) sum_strip(sum, at + done, table_at + done, STRIP);
    if (done < count) sum_strip(sum, at + done, table_at + done, count - done);
}

/* The least and greatest magnitude. Without their sign, doubles are ordered like their bits, with NaN on top. */
FUNCTION void find_range(const double *values, size_t count, int64_t range[2]) {
    Bits least = INT64_MAX - (Bits){0}, greatest = {0};
    size_t done = 0;
    for (; done + WIDTH <= count; done += WIDTH) {
        Bits size = (Bits)load(values + done) & INT64_MAX;
        least = (Bits)choose((Bits)(size < least), (Vector)size, (Vector)least);
        greatest = (Bits)choose((Bits)(size > greatest), (Vector)size, (Vector)greatest);
    }
    range[0] = INT64_MAX, range[1] = 0;
    for (int lane = 0; lane < WIDTH; lane++) widen(range, least[lane], greatest[lane]);
    for (int64_t size; done < count; done++) {
        memcpy(&size, values + done, sizeof size);
        widen(range, size & INT64_MAX, size & INT64_MAX);
    }
}
