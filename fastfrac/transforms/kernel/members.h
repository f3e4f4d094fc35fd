/* Keeping the members of a batch apart where two of them share one complex FFT.
 *
 * Each would get the other's round-off. So both are first scaled to about 1 by a power of two, which is exact. A member
 * that is not finite takes no part, and comes out as NaN. */
#include <float.h>
#include <math.h>

#include "vectors.h"

typedef struct {
    Vector there, back;
    Bits is_finite;
} Scale;

INLINE Scale scale_of(Vector size) {
    const Vector least = filled(sizeof(REAL) == sizeof(float) ? FLT_MIN : DBL_MIN);
    const Bits exponent = (Bits)filled(INFINITY);
    const Vector power = choose((Bits)(size < least), least, (Vector)((Bits)size & exponent));
    const Bits is_finite = (Bits)(size < filled(INFINITY));
    const Vector back = choose((Bits)(size == 0), filled(0), power);
    return (Scale){1 / power, choose(is_finite, back, filled(NAN)), is_finite};
}

/* Scales each of the lines whose n entries are z[places[j]]. Returns the factors that undo it. */
FUNCTION Complex level_members(Complex *z, size_t n, const uint32_t *places) {
    Complex size = {{0}, {0}};
    for (size_t j = 0; j < n; j++) {
        size.re += magnitude(z[places[j]].re);
        size.im += magnitude(z[places[j]].im);
    }
    const Scale re = scale_of(size.re), im = scale_of(size.im);
    for (size_t j = 0; j < n; j++) {
        Complex *entry = z + places[j];
        entry->re = (Vector)((Bits)(entry->re * re.there) & re.is_finite);
        entry->im = (Vector)((Bits)(entry->im * im.there) & im.is_finite);
    }
    return (Complex){re.back, im.back};
}

FUNCTION void restore_members(Complex *z, size_t n, const uint32_t *places, const Complex *back) {
    const Complex by = *back;
    for (size_t j = 0; j < n; j++) {
        Complex *entry = z + places[j];
        /* Adding 0 leaves no -0 in a member that is 0. */
        *entry = (Complex){entry->re * by.re + 0, entry->im * by.im + 0};
    }
}
