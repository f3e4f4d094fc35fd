/* The passes, compiled for one instruction set and precision. */
#ifdef __x86_64__
#define TARGET __attribute__((target("avx2,fma")))
#define REAL double
#define WIDTH 4
#include "../passes.h"
#include "../sums.h"

const Passes passes_avx2_double = {WIDTH, transform, sum_values, find_range};
#endif
