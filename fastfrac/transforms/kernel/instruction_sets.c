/* Picking the code that suits this processor. */
#include <string.h>

#include "kernel.h"

extern const Passes passes_avx512_double, passes_avx512_float, passes_avx2_double, passes_avx2_float;
extern const Passes passes_baseline_double, passes_baseline_float;

typedef struct {
    const char *name;
    const Passes *in_double, *in_single;
} InstructionSet;

/* The fastest first. A processor that has one has all that follow. */
static const InstructionSet SETS[] = {
#ifdef __x86_64__
    {"avx512", &passes_avx512_double, &passes_avx512_float},
    {"avx2", &passes_avx2_double, &passes_avx2_float},
#endif
    {"baseline", &passes_baseline_double, &passes_baseline_float},
    {NULL, NULL, NULL},
};

static const InstructionSet *fastest(void) {
#ifdef __x86_64__
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return SETS + 2;
    if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512dq")) return SETS + 1;
#endif
    return SETS;
}

const char *instruction_set_name(int index) { return fastest()[index].name; }

const Passes *passes_for(const char *instruction_set, size_t itemsize) {
    for (const InstructionSet *set = fastest(); set->name; set++) {
        if (strcmp(instruction_set, set->name)) continue;
        return itemsize == sizeof(double) ? set->in_double : itemsize == sizeof(float) ? set->in_single : NULL;
    }
    return NULL;
}
