/* The FFT of a bundle, in place. Forwards it decimates in frequency and backwards in time, so it never reorders. */
#include "butterflies.h"
#include "primes.h"

enum { FITS_L1 = 16384 / sizeof(Complex) }; /* longer FFTs are split depth first */

/* Each case has a constant radix, so the compiler makes straight code of it. */
INLINE void any_stage(Complex *z, size_t length, const Stage *stage, Complex *work, const bool inverse) {
    switch (stage->radix) {
    case 2: butterflies(z, length, stage, 2, inverse); break;
    case 3: butterflies(z, length, stage, 3, inverse); break;
    case 4: butterflies(z, length, stage, 4, inverse); break;
    case 5: butterflies(z, length, stage, 5, inverse); break;
    case 7: butterflies(z, length, stage, 7, inverse); break;
    case 8: butterflies(z, length, stage, 8, inverse); break;
    case 16: butterflies(z, length, stage, 16, inverse); break;
    default: (inverse ? prime_backward : prime_forward)(z, length, stage, work); break;
    }
}

FUNCTION void stage_forward(Complex *z, size_t length, const Stage *stage, Complex *work) {
    any_stage(z, length, stage, work, false);
}

FUNCTION void stage_backward(Complex *z, size_t length, const Stage *stage, Complex *work) {
    any_stage(z, length, stage, work, true);
}

FUNCTION void stages_forward(Complex *z, size_t length, const Stage *stages, int count, Complex *work) {
    if (length <= FITS_L1 || count == 1) {
        for (int s = 0; s < count; s++) stage_forward(z, length, stages + s, work);
        return;
    }
    stage_forward(z, length, stages, work);
    const size_t piece = stages->span * (stages->span < FITS_L1 ? FITS_L1 / stages->span : 1);
    for (size_t start = 0; start < length; start += piece)
        stages_forward(z + start, smaller(piece, length - start), stages + 1, count - 1, work);
}

FUNCTION void stages_backward(Complex *z, size_t length, const Stage *stages, int count, Complex *work) {
    if (length <= FITS_L1 || count == 1) {
        for (int s = count - 1; s >= 0; s--) stage_backward(z, length, stages + s, work);
        return;
    }
    const size_t piece = stages->span * (stages->span < FITS_L1 ? FITS_L1 / stages->span : 1);
    for (size_t start = 0; start < length; start += piece)
        stages_backward(z + start, smaller(piece, length - start), stages + 1, count - 1, work);
    stage_backward(z, length, stages, work);
}

FUNCTION void fft_forward(const Fft *fft, Complex *z, Complex *work) {
    stages_forward(z, fft->length, fft->stages, fft->stage_count, work);
}

FUNCTION void fft_backward(const Fft *fft, Complex *z, Complex *work) {
    stages_backward(z, fft->length, fft->stages, fft->stage_count, work);
}
