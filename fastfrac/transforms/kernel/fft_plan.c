/* Choosing the stages of an FFT of any length, and making their tables. */
#include <complex.h>
#include <math.h>
#include <stdlib.h>

#include "kernel.h"

void *aligned(size_t bytes) {
    void *memory;
    return posix_memalign(&memory, 64, bytes ? bytes : 1) ? NULL : memory;
}

static void put(size_t itemsize, void *table, size_t index, double value) {
    if (itemsize == sizeof(double)) ((double *)table)[index] = value;
    else ((float *)table)[index] = (float)value;
}

/* Writes scale * exp(-2 pi i part / whole), its imaginary part `gap` entries after its real part. */
void put_twiddle(size_t itemsize, void *table, size_t index, size_t gap, uint64_t part, uint64_t whole, double scale) {
    /* The nearest right angle is taken out in whole numbers, so that no digit is lost. */
    part %= whole;
    uint64_t quarters = (8 * part + whole) / (2 * whole);
    double angle = 1.57079632679489661923 * (double)(int64_t)(4 * part - quarters * whole) / (double)whole;
    double c = cos(angle), s = sin(angle), waves[4] = {c, -s, -c, s};
    put(itemsize, table, index, scale * waves[quarters % 4]);
    put(itemsize, table, index + gap, scale * waves[(quarters + 1) % 4]);
}

static size_t largest_prime_factor(size_t n) {
    for (size_t divisor = 2; divisor * divisor <= n;) {
        if (n % divisor) divisor++;
        else n /= divisor;
    }
    return n;
}

static size_t next_radix(size_t n) {
    const size_t prime = largest_prime_factor(n);
    if (prime > 2) return prime;
    const int twos = __builtin_ctzll(n);
    /* As few stages as can be. Only the last, which has no twiddles, has the registers for 16. */
    return twos <= 4 ? (size_t)1 << twos : twos % 3 == 2 ? 4 : 8;
}

/* Costs are cycles for each entry of a bundle, as measured with AVX-512. Only their ratios matter. */
static const double OWN_CODE_COSTS[] = {[2] = 2, [3] = 2.6, [4] = 2.6, [5] = 3.6, [7] = 4.7, [8] = 3.9, [16] = 4.2};
static const double PLAIN_OVERHEAD = 4, RADER_OVERHEAD = 6, RADER_PRODUCT = 3;

static bool has_own_code(size_t radix) { return radix <= 8 || radix == 16; }

static double plain_cost(size_t radix) {
    if (has_own_code(radix)) return OWN_CODE_COSTS[radix];
    const size_t outputs = ceil_div(radix / 2, OUTPUTS_AT_ONCE) * OUTPUTS_AT_ONCE;
    return radix > LARGEST_PLAIN_RADIX ? INFINITY : PLAIN_OVERHEAD + (double)outputs;
}

static double cost_by(double (*stage_cost)(size_t), size_t length) {
    double total = 0;
    for (size_t radix; length > 1; length /= radix) {
        radix = next_radix(length);
        total += stage_cost(radix);
    }
    return total;
}

static double convolution_cost(size_t prime, size_t length) {
    return RADER_OVERHEAD + (2 * cost_by(plain_cost, length) + RADER_PRODUCT) * (double)length / (double)prime;
}

/* The cheapest length for Rader's convolution. Padded ones are tried with the odd factors up to 63. */
static size_t convolution_length(size_t prime) {
    size_t best = prime - 1;
    for (size_t odd = 1; odd < 64; odd += 2) {
        size_t length = odd;
        while (length < 2 * prime - 3) length *= 2;
        if (convolution_cost(prime, length) < convolution_cost(prime, best)) best = length;
    }
    return best;
}

static double best_cost(size_t radix) {
    if (has_own_code(radix)) return plain_cost(radix);
    return fmin(plain_cost(radix), convolution_cost(radix, convolution_length(radix)));
}

double fft_cost(size_t length) { return cost_by(best_cost, length); }

/* Fills `powers` with those of the least number whose powers take every value but 0. */
static void find_powers(uint32_t *powers, size_t prime) {
    powers[0] = 1;
    for (uint64_t generator = 2, count = 0; count < prime - 1; generator++) {
        count = 0;
        do {
            powers[count + 1] = (uint32_t)(powers[count] * generator % prime);
        } while (powers[++count] != 1);
    }
}

/* What `fft` makes of `values`, in double precision whatever its own. It is slow, but runs only once. */
static bool transform_once(const Fft *fft, double complex *values) {
    const size_t length = fft->length;
    double complex *roots = malloc(length * sizeof *roots), inputs[LARGEST_PLAIN_RADIX];
    if (!roots) return false;
    for (size_t k = 0; k < length; k++) put_twiddle(sizeof(double), roots, 2 * k, 1, k, length, 1);
    for (const Stage *stage = fft->stages; stage < fft->stages + fft->stage_count; stage++) {
        const size_t radix = stage->radix, span = stage->span, blocks = length / (radix * span);
        for (size_t butterfly = 0; butterfly < length / radix; butterfly++) {
            double complex *first = values + butterfly / span * radix * span + butterfly % span;
            for (size_t j = 0; j < radix; j++) inputs[j] = first[j * span];
            for (size_t k = 0; k < radix; k++) {
                double complex total = 0;
                for (size_t j = 0; j < radix; j++) total += inputs[j] * roots[j * k % radix * blocks * span];
                first[k * span] = total * roots[butterfly % span * k * blocks];
            }
        }
    }
    free(roots);
    return true;
}

static bool plan_stages(Fft *fft, size_t length, size_t itemsize, bool may_convolve);

static bool plan_rader(Rader *rader, size_t prime, size_t itemsize) {
    const size_t length = convolution_length(prime), cycle = prime - 1;
    rader->powers = aligned(prime * sizeof(uint32_t));
    rader->spectrum = aligned(2 * length * itemsize);
    double complex *roots = calloc(length, sizeof *roots);
    bool is_made = rader->powers && rader->spectrum && roots && plan_stages(&rader->fft, length, itemsize, false);
    if (is_made) {
        find_powers(rader->powers, prime);
        for (size_t q = 0; q < cycle; q++) {
            put_twiddle(sizeof(double), roots, 2 * q, 1, rader->powers[cycle - q], prime, 1 / (double)length);
            if (q) roots[length - cycle + q] = roots[q]; /* the cycle also lies just before its start */
        }
        is_made = transform_once(&rader->fft, roots);
    }
    for (size_t i = 0; is_made && i < 2 * length; i++) put(itemsize, rader->spectrum, i, ((double *)roots)[i]);
    free(roots);
    return is_made;
}

/* In the order in which odd_butterfly reads them. */
static void *roots_of(size_t prime, size_t itemsize) {
    const size_t half = prime / 2;
    void *roots = aligned(2 * half * (half + OUTPUTS_AT_ONCE) * itemsize);
    size_t index = 0;
    for (size_t first = 1; roots && first <= half; first += OUTPUTS_AT_ONCE) {
        for (size_t j = 1; j <= half; j++) {
            for (size_t k = first; k < first + OUTPUTS_AT_ONCE; k++, index += 2)
                put_twiddle(itemsize, roots, index, 1, j * k, prime, 1);
        }
    }
    return roots;
}

static bool plan_stages(Fft *fft, size_t length, size_t itemsize, bool may_convolve) {
    fft->length = length;
    while (length > 1) {
        Stage *stage = fft->stages + fft->stage_count++;
        const size_t radix = stage->radix = next_radix(length);
        stage->span = length / radix;
        if (stage->span > 1 && !(stage->twiddles = aligned(2 * length * itemsize))) return false;
        for (size_t j = 0, index = 0; stage->twiddles && j < stage->span; j++) {
            for (size_t k = 1; k < radix; k++, index += 2)
                put_twiddle(itemsize, stage->twiddles, index, 1, j * k, length, 1);
        }
        length = stage->span;
        if (has_own_code(radix)) continue;
        if (may_convolve && best_cost(radix) < plain_cost(radix)) {
            if (!(stage->rader = calloc(1, sizeof(Rader))) || !plan_rader(stage->rader, radix, itemsize)) return false;
            if (stage->rader->fft.length > fft->work) fft->work = stage->rader->fft.length;
        } else if (!(stage->roots = roots_of(radix, itemsize))) {
            return false;
        }
    }
    return true;
}

bool plan_fft(Fft *fft, size_t length, size_t itemsize) { return plan_stages(fft, length, itemsize, true); }

size_t place_of_frequency(const Fft *fft, size_t k) {
    size_t place = 0;
    for (const Stage *stage = fft->stages; stage < fft->stages + fft->stage_count; stage++) {
        place += k % stage->radix * stage->span;
        k /= stage->radix;
    }
    return place;
}

void list_frequencies(size_t length, uint32_t *frequencies) {
    if (length == 1) {
        frequencies[0] = 0;
        return;
    }
    const size_t radix = next_radix(length), span = length / radix;
    list_frequencies(span, frequencies);
    for (size_t k = radix; k--;) {
        for (size_t j = 0; j < span; j++) frequencies[k * span + j] = (uint32_t)(frequencies[j] * radix + k);
    }
}

void free_fft(Fft *fft) {
    for (Stage *stage = fft->stages; stage < fft->stages + fft->stage_count; stage++) {
        free(stage->twiddles);
        free(stage->roots);
        if (!stage->rader) continue;
        free_fft(&stage->rader->fft);
        free(stage->rader->powers);
        free(stage->rader->spectrum);
        free(stage->rader);
    }
}
