/* The passes, compiled for one instruction set and precision. */
#ifdef __x86_64__
#include <immintrin.h>
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define REAL double
#define WIDTH 8
#define LOAD_LANES(from, lanes) _mm512_maskz_loadu_pd(_mm512_movepi64_mask((__m512i)lanes), from)
#define STORE_LANES(to, lanes, v) _mm512_mask_storeu_pd(to, _mm512_movepi64_mask((__m512i)lanes), v)
#include "../passes.h"
#include "../waves.h"
#include "../sums.h"

const Passes passes_avx512_double = {WIDTH, transform, mix_waves, sum_values, find_range};
#endif
