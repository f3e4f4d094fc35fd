/* The passes, compiled for one instruction set and precision. */
#ifdef __x86_64__
#include <immintrin.h>
#define TARGET __attribute__((target("avx2,fma")))
#define REAL double
#define WIDTH 4
#define LOAD_LANES(from, lanes) _mm256_maskload_pd(from, (__m256i)lanes)
#define STORE_LANES(to, lanes, v) _mm256_maskstore_pd(to, (__m256i)lanes, v)
#include "../passes.h"
#include "../waves.h"
#include "../sums.h"

const Passes passes_avx2_double = {WIDTH, transform, mix_waves, sum_values, find_range};
#endif
