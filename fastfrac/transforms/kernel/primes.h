/* The stages of an FFT whose radix is a prime above 7. Like the others, they invert by swapping the two parts. */
#include "vectors.h"

FUNCTION void fft_forward(const Fft *fft, Complex *z, Complex *work);
FUNCTION void fft_backward(const Fft *fft, Complex *z, Complex *work);

/* One butterfly: its entries are z[k * span], and entry k > 0 has twiddle k - 1, if there are any. */
typedef struct {
    Complex *z;
    size_t span;
    const Twiddle *twiddles;
    bool inverse;
} Butterfly;

INLINE Butterfly butterfly_at(Complex *z, size_t j, const Stage *stage, const bool inverse) {
    const Twiddle *twiddles = stage->twiddles;
    return (Butterfly){z + j, stage->span, j ? twiddles + j * (stage->radix - 1) : NULL, inverse};
}

INLINE Complex first_input(Butterfly b) { return b.inverse ? swapped(*b.z) : *b.z; }
INLINE void put_first_output(Butterfly b, Complex x) { *b.z = b.inverse ? swapped(x) : x; }

INLINE Complex input(Butterfly b, size_t k) {
    const Complex x = b.z[k * b.span];
    if (!b.inverse) return x;
    return b.twiddles ? rotated(swapped(x), b.twiddles[k - 1]) : swapped(x);
}

INLINE void put_output(Butterfly b, size_t k, Complex x) {
    b.z[k * b.span] = b.inverse ? swapped(x) : b.twiddles ? rotated(x, b.twiddles[k - 1]) : x;
}

/* The DFT as a matrix, whose cosines need only the sums of mirrored inputs, and whose sines only their differences.
 * A few outputs at a time keep their totals in registers. */
INLINE void odd_butterfly(Butterfly b, const Stage *stage) {
    const size_t radix = stage->radix, half = radix / 2;
    const Complex first = first_input(b);
    Complex total = first, sums[LARGEST_PLAIN_RADIX / 2], gaps[LARGEST_PLAIN_RADIX / 2];
    for (size_t j = 0; j < half; j++) {
        const Complex low = input(b, j + 1), high = input(b, radix - 1 - j);
        sums[j] = add(low, high);
        gaps[j] = subtract(high, low);
        total = add(total, sums[j]);
    }
    put_first_output(b, total);
    const Twiddle *root = stage->roots;
    for (size_t k = 1; k <= half; k += OUTPUTS_AT_ONCE) {
        Complex even[OUTPUTS_AT_ONCE], odd[OUTPUTS_AT_ONCE];
        UNROLL for (int i = 0; i < OUTPUTS_AT_ONCE; i++) {
            even[i] = add(first, scaled(sums[0], root->re));
            odd[i] = scaled(gaps[0], root++->im);
        }
        for (size_t j = 1; j < half; j++) {
            UNROLL for (int i = 0; i < OUTPUTS_AT_ONCE; i++) {
                even[i] = add(even[i], scaled(sums[j], root->re));
                odd[i] = add(odd[i], scaled(gaps[j], root++->im));
            }
        }
        UNROLL for (size_t i = 0; i < OUTPUTS_AT_ONCE; i++) {
            if (k + i > half) break;
            put_output(b, k + i, minus_i(even[i], odd[i]));
            put_output(b, radix - k - i, plus_i(even[i], odd[i]));
        }
    }
}

INLINE void rader_butterfly(Butterfly b, const Stage *stage, Complex *work) {
    const Rader *rader = stage->rader;
    const size_t cycle = stage->radix - 1, length = rader->fft.length;
    const uint32_t *powers = rader->powers;
    const Twiddle *spectrum = rader->spectrum;
    for (size_t q = 0; q < cycle; q++) work[q] = input(b, powers[q]);
    for (size_t q = cycle; q < length; q++) work[q] = (Complex){{0}, {0}};
    fft_forward(&rader->fft, work, NULL);
    const Complex first = first_input(b);
    put_first_output(b, add(first, work[0]));
    for (size_t k = 0; k < length; k++) work[k] = rotated(work[k], spectrum[k]);
    work[0] = add(work[0], first); /* and so to every output */
    fft_backward(&rader->fft, work, NULL);
    for (size_t q = 0; q < cycle; q++) put_output(b, powers[cycle - q], work[q]);
}

INLINE void prime_stage(Complex *z, size_t length, const Stage *stage, Complex *work, const bool inverse) {
    for (Complex *end = z + length; z < end; z += stage->radix * stage->span) {
        for (size_t j = 0; j < stage->span; j++) {
            if (stage->rader) rader_butterfly(butterfly_at(z, j, stage, inverse), stage, work);
            else odd_butterfly(butterfly_at(z, j, stage, inverse), stage);
        }
    }
}

FUNCTION void prime_forward(Complex *z, size_t length, const Stage *stage, Complex *work) {
    prime_stage(z, length, stage, work, false);
}

FUNCTION void prime_backward(Complex *z, size_t length, const Stage *stage, Complex *work) {
    prime_stage(z, length, stage, work, true);
}
