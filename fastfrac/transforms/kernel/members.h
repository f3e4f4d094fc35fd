/* Keeping the members of a batch apart where two of them share one complex FFT.
 *
 * Each would get the other's round-off. So both are first scaled to about 1 by a power of two, which is exact. A member
 * that is not finite takes no part, and comes out as NaN. */
#include <float.h>
#include <math.h>

#include "vectors.h"

/* The sum of magnitudes in each of WIDTH rows. */
INLINE Vector sizes_of(REAL *const *rows, size_t n) {
    const Bits last = lanes_between(0, (Whole)(n % WIDTH));
    Vector sums[WIDTH] = {{0}};
    for (size_t j = 0; j + WIDTH <= n; j += WIDTH) {
        UNROLL for (int r = 0; r < WIDTH; r++)
            sums[r] += magnitude(load(rows[r] + j));
    }
    if (n % WIDTH) {
        UNROLL for (int r = 0; r < WIDTH; r++)
            sums[r] += magnitude(load_some(rows[r] + n - n % WIDTH, last));
    }
    transpose(sums);
    UNROLL for (int r = 1; r < WIDTH; r++)
        sums[0] += sums[r];
    return sums[0];
}

/* Sets the scales with which `rows` are loaded, and `back` to those that undo them. `zeros` is a row. */
FUNCTION void level_members(Rows *rows, size_t n, REAL *zeros, Vector back[2]) {
    const Vector least = filled(sizeof(REAL) == sizeof(float) ? FLT_MIN : DBL_MIN);
    const Bits exponent = (Bits)filled(INFINITY);
    for (int half = 0; half < 2; half++) {
        REAL **starts = rows->starts + half * WIDTH;
        const Vector size = sizes_of(starts, n);
        const Bits is_finite = (Bits)(size < filled(INFINITY));
        const Vector power = choose((Bits)(size < least), least, (Vector)((Bits)size & exponent));
        rows->scales[half] = 1 / power;
        back[half] = choose(is_finite, choose((Bits)(size == 0), filled(0), power), filled(NAN));
        for (int r = 0; r < WIDTH; r++) {
            if (!is_finite[r]) starts[r] = zeros;
        }
    }
}
