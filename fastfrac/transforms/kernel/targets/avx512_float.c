/* The passes, compiled for one instruction set and precision. */
#ifdef __x86_64__
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define REAL float
#define WIDTH 16
#include "../passes.h"

const Passes passes_avx512_float = {WIDTH, transform, NULL, NULL};
#endif
