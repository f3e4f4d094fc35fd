/* The elementwise work of time stepping, each in one pass over memory. Double precision only. */
#include "vectors.h"

enum { IN_FLIGHT = 4, STRIP = IN_FLIGHT * WIDTH };

INLINE bool any_lane(Bits mask) {
    int64_t any = 0;
    UNROLL for (int lane = 0; lane < WIDTH; lane++)
        any |= mask[lane];
    return any;
}

#define EACH_VECTOR UNROLL for (int v = 0; v < IN_FLIGHT; v++)

static const double INVERSE_FACTORIALS[] = {1.,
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
static const double LOWEST_EXPONENT = -200; /* below it exp is taken as 0, as it would lead to subnormal numbers */

enum { DEGREE = 18, DEGREE_WHEN_REDUCED = 13 }; /* of the series: for |z| < 1, and for |z| < log(2) / 2 */

/* exp(z) and, if `any_near`, phi_k(z) where z > -1. One series serves both: far from 0, it gives the exponential of
 * what is left of z after its multiples of log 2. */
INLINE void sum_series(const Vector z[IN_FLIGHT], Vector exponential[IN_FLIGHT], Vector near[PHIS][IN_FLIGHT],
                       const bool any_near) {
    typedef uint64_t Unsigned __attribute__((vector_size(sizeof(Vector))));
    const double rounding = 0x1.8p52, log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33;
    const int degree = any_near ? DEGREE : DEGREE_WHEN_REDUCED;
    Vector x[IN_FLIGHT], rounded[IN_FLIGHT], series[IN_FLIGHT];
    EACH_VECTOR {
        const Vector live = choose((Bits)(z[v] < LOWEST_EXPONENT), filled(LOWEST_EXPONENT), z[v]);
        rounded[v] = (any_near ? choose((Bits)(live > -1.0), filled(0), live) : live) * 1.4426950408889634 + rounding;
        x[v] = live - (rounded[v] - rounding) * log2_high - (rounded[v] - rounding) * log2_low;
        series[v] = filled(INVERSE_FACTORIALS[degree]);
    }
    _Pragma("GCC unroll 18") for (int k = degree - 1; k >= 0; k--) {
        EACH_VECTOR {
            series[v] = series[v] * x[v] + INVERSE_FACTORIALS[k];
            if (any_near && k < PHIS) near[k][v] = series[v];
        }
    }
    EACH_VECTOR exponential[v] =
        choose((Bits)(z[v] < LOWEST_EXPONENT), filled(0), (Vector)((Unsigned)series[v] + ((Unsigned)rounded[v] << 52)));
}

/* From exp(z) in `value`, wherever z <= -1. */
INLINE void recur(const Vector z[IN_FLIGHT], Vector value[IN_FLIGHT], Vector phi[PHIS][IN_FLIGHT],
                  const bool any_near) {
    EACH_VECTOR {
        const Bits is_near = any_near ? (Bits)(z[v] > -1.0) : (Bits){0};
        const Vector inverse = 1.0 / choose(is_near, filled(-1), z[v]);
        UNROLL for (int k = 0; k < PHIS; k++) {
            phi[k][v] = any_near ? choose(is_near, phi[k][v], value[v]) : value[v];
            value[v] = (value[v] - INVERSE_FACTORIALS[k]) * inverse;
        }
    }
}

/* phi_k(z), the sum over j of z^j / (j + k)!, for z <= 0. On a fine grid, most strips are far from 0. */
INLINE void find_phis(const Vector z[IN_FLIGHT], Vector phi[PHIS][IN_FLIGHT]) {
    Vector value[IN_FLIGHT] = {{0}};
    Bits is_near = {0}, is_alive = {0};
    EACH_VECTOR {
        is_near |= (Bits)(z[v] > -1.0);
        is_alive |= (Bits)(z[v] >= LOWEST_EXPONENT);
    }
    if (any_lane(is_near)) {
        sum_series(z, value, phi, true);
        recur(z, value, phi, true);
        return;
    }
    if (any_lane(is_alive)) sum_series(z, value, phi, false);
    recur(z, value, phi, false);
}

/* The last few values of an array are padded to whole vectors. */
INLINE void load_strip(Vector strip[IN_FLIGHT], const double *from, size_t count) {
    double padded[STRIP];
    if (count < STRIP) from = memcpy(memset(padded, 0, sizeof padded), from, count * sizeof(double));
    EACH_VECTOR strip[v] = load(from + v * WIDTH);
}

INLINE void sum_strip(const Sum *sum, size_t at, size_t table_at, size_t count) {
    Vector total[IN_FLIGHT] = {{0}}, phi[PHIS][IN_FLIGHT], values[IN_FLIGHT];
    if (sum->eigenvalues) {
        load_strip(values, sum->eigenvalues + table_at, count);
        EACH_VECTOR values[v] *= sum->time;
        find_phis(values, phi);
    }
    for (const Term *term = sum->terms; term < sum->terms + sum->count; term++) {
        Vector state[IN_FLIGHT] = {{0}};
        for (int s = 0; s < term->count; s++) {
            load_strip(values, term->states[s] + at, count);
            EACH_VECTOR state[v] += term->weights[s] * values[v];
        }
        if (term->table) load_strip(values, term->table + table_at, count);
        else EACH_VECTOR values[v] = filled(term->constant);
        for (int k = term->first_phi; k < term->stop_phi; k++) {
            EACH_VECTOR values[v] += term->phi_weights[k] * phi[k][v];
        }
        EACH_VECTOR total[v] += values[v] * state[v];
    }
    double padded[STRIP], *to = count < STRIP ? padded : sum->target + at;
    EACH_VECTOR store(to + v * WIDTH, total[v]);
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
