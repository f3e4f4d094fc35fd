/* The stages of an FFT whose radix has code of its own. */
#include "vectors.h"

INLINE void dft4(Complex *a, Complex *b, Complex *c, Complex *d) {
    Complex sum = add(*a, *c), gap = subtract(*a, *c), other_sum = add(*b, *d), other_gap = subtract(*b, *d);
    *a = add(sum, other_sum);
    *b = minus_i(gap, other_gap);
    *c = subtract(sum, other_sum);
    *d = plus_i(gap, other_gap);
}

INLINE void dft8(Complex *x) {
    const REAL root_half = (REAL)0.70710678118654752440;
    Complex even[4] = {x[0], x[2], x[4], x[6]}, odd[4] = {x[1], x[3], x[5], x[7]};
    dft4(even, even + 1, even + 2, even + 3);
    dft4(odd, odd + 1, odd + 2, odd + 3);
    Complex one = scaled(minus_i(odd[1], odd[1]), root_half), three = scaled(plus_i(odd[3], odd[3]), root_half);
    x[0] = add(even[0], odd[0]), x[4] = subtract(even[0], odd[0]);
    x[1] = add(even[1], one), x[5] = subtract(even[1], one);
    x[2] = minus_i(even[2], odd[2]), x[6] = plus_i(even[2], odd[2]);
    x[3] = subtract(even[3], three), x[7] = add(even[3], three);
}

INLINE void dft16(Complex *x) {
    /* exp(-2 pi i k / 16) for the k that are needed. */
    const REAL c = (REAL)0.92387953251128675613, s = (REAL)0.38268343236508977173, h = (REAL)0.70710678118654752440;
    const Twiddle twiddles[10] = {[1] = {c, -s}, [2] = {h, -h}, [3] = {s, -c}, [6] = {-h, -h}, [9] = {-c, s}};
    Complex y[4][4];
    UNROLL for (int j = 0; j < 4; j++) {
        UNROLL for (int k = 0; k < 4; k++)
            y[k][j] = x[j + 4 * k];
        dft4(&y[0][j], &y[1][j], &y[2][j], &y[3][j]);
        UNROLL for (int k = 1; k < 4; k++) {
            if (j * k == 4) y[k][j] = (Complex){y[k][j].im, -y[k][j].re};
            else if (j) y[k][j] = rotated(y[k][j], twiddles[j * k]);
        }
    }
    UNROLL for (int k = 0; k < 4; k++) {
        dft4(&y[k][0], &y[k][1], &y[k][2], &y[k][3]);
        UNROLL for (int j = 0; j < 4; j++)
            x[k + 4 * j] = y[k][j];
    }
}

INLINE void dft_odd(Complex *x, const int radix) {
    /* cos and sin of 2 pi k / radix for k = 1, 2, 3, and the radices 3, 5, 7. */
    static const double cosines[3][3] = {{-0.5},
                                         {0.30901699437494742410, -0.80901699437494742410},
                                         {0.62348980185873353053, -0.22252093395631440429, -0.90096886790241912624}};
    static const double sines[3][3] = {{0.86602540378443864676},
                                       {0.95105651629515357212, 0.58778525229247312917},
                                       {0.78183148246802980871, 0.97492791218182360702, 0.43388373911755812048}};
    const int half = radix / 2;
    Complex first = x[0], sums[3], gaps[3];
    UNROLL for (int j = 1; j <= half; j++) {
        sums[j - 1] = add(x[j], x[radix - j]), gaps[j - 1] = subtract(x[j], x[radix - j]);
        x[0] = add(x[0], sums[j - 1]);
    }
    UNROLL for (int k = 1; k <= half; k++) {
        Complex even = first, odd = scaled(gaps[0], (REAL)sines[half - 1][k - 1]);
        UNROLL for (int j = 1; j <= half; j++) {
            int angle = j * k % radix, index = (angle > half ? radix - angle : angle) - 1;
            REAL sine = (REAL)(angle > half ? -sines[half - 1][index] : sines[half - 1][index]);
            even = add(even, scaled(sums[j - 1], (REAL)cosines[half - 1][index]));
            if (j > 1) odd = add(odd, scaled(gaps[j - 1], sine));
        }
        x[k] = minus_i(even, odd), x[radix - k] = plus_i(even, odd);
    }
}

/* The inverse is the same DFT with the real and imaginary parts swapped. */
INLINE void butterfly(Complex *z, size_t span, const Twiddle *twiddles, const int radix, const bool inverse) {
    Complex x[16];
    UNROLL for (int k = 0; k < radix; k++) {
        x[k] = inverse ? swapped(z[k * span]) : z[k * span];
        if (inverse && k && twiddles) x[k] = rotated(x[k], twiddles[k - 1]);
    }
    if (radix == 2) {
        Complex sum = add(x[0], x[1]);
        x[1] = subtract(x[0], x[1]), x[0] = sum;
    } else if (radix == 4) {
        dft4(x, x + 1, x + 2, x + 3);
    } else if (radix == 8) {
        dft8(x);
    } else if (radix == 16) {
        dft16(x);
    } else {
        dft_odd(x, radix);
    }
    UNROLL for (int k = 0; k < radix; k++) {
        if (!inverse && k && twiddles) x[k] = rotated(x[k], twiddles[k - 1]);
        z[k * span] = inverse ? swapped(x[k]) : x[k];
    }
}

INLINE void butterflies(Complex *z, size_t length, const Stage *stage, const int radix, const bool inverse) {
    const size_t span = stage->span;
    const Twiddle *twiddles = stage->twiddles;
    if (span == 1 || radix == 16) {
        for (Complex *end = z + length; z < end; z += radix) butterfly(z, 1, NULL, radix, inverse);
        return;
    }
    if (!twiddles) __builtin_unreachable();
    for (Complex *end = z + length; z < end; z += radix * span) {
        for (size_t j = 0; j < span; j++) butterfly(z + j, span, twiddles + j * (radix - 1), radix, inverse);
    }
}
