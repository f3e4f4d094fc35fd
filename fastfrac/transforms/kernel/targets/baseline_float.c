/* The passes, compiled for one instruction set and precision. */
#define TARGET
#define REAL float
#define WIDTH 4
#include "../passes.h"
#include "../waves.h"

const Passes passes_baseline_float = {WIDTH, transform, mix_waves, NULL, NULL};
