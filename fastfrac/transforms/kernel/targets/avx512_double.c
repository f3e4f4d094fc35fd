/* The passes, compiled for one instruction set and precision. */
#ifdef __x86_64__
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define REAL double
#define WIDTH 8
#include "../passes.h"
#include "../sums.h"

const Passes passes_avx512_double = {WIDTH, transform, sum_values, find_range};
#endif
