/* The passes, compiled for one instruction set and precision. */
#ifdef __x86_64__
#include <immintrin.h>
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define REAL float
#define WIDTH 16
#define LOAD_LANES(from, lanes) _mm512_maskz_loadu_ps(_mm512_movepi32_mask((__m512i)lanes), from)
#define STORE_LANES(to, lanes, v) _mm512_mask_storeu_ps(to, _mm512_movepi32_mask((__m512i)lanes), v)
#include "../passes.h"
#include "../waves.h"

const Passes passes_avx512_float = {WIDTH, transform, mix_waves, NULL, NULL};
#endif
