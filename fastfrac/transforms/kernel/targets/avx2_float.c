/* The passes, compiled for one instruction set and precision. */
#ifdef __x86_64__
#include <immintrin.h>
#define TARGET __attribute__((target("avx2,fma")))
#define REAL float
#define WIDTH 8
#define LOAD_LANES(from, lanes) _mm256_maskload_ps(from, (__m256i)lanes)
#define STORE_LANES(to, lanes, v) _mm256_maskstore_ps(to, (__m256i)lanes, v)
#include "../passes.h"
#include "../waves.h"

const Passes passes_avx2_float = {WIDTH, transform, mix_waves, NULL, NULL};
#endif
