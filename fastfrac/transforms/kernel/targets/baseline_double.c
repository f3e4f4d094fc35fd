/* The passes, compiled for one instruction set and precision. */
#define TARGET
#define REAL double
#define WIDTH 2
#include "../passes.h"
#include "../waves.h"
#include "../sums.h"

const Passes passes_baseline_double = {WIDTH, transform, mix_waves, sum_values, find_range};
