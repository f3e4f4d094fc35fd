/* Vectors of WIDTH numbers of type REAL, compiled for TARGET. The including file defines those three, and
 * LOAD_LANES and STORE_LANES if there are instructions for them. */
#pragma once
#include <string.h>

#include "kernel.h"

#define INLINE static inline __attribute__((always_inline)) TARGET
#define FUNCTION static __attribute__((noinline)) TARGET
#define UNROLL _Pragma("GCC unroll 16")

typedef REAL Vector __attribute__((vector_size(WIDTH * sizeof(REAL))));
typedef REAL Unaligned __attribute__((vector_size(WIDTH * sizeof(REAL)), aligned(sizeof(REAL)), may_alias));
typedef __typeof__(_Generic((REAL)0, float: (int32_t)0, default: (int64_t)0)) Whole; /* as wide as REAL */
typedef Whole Bits __attribute__((vector_size(sizeof(Vector))));

typedef struct {
    Vector re, im;
} Complex;

typedef struct {
    REAL re, im;
} Twiddle;

INLINE Vector load(const REAL *from) { return *(const Unaligned *)from; }
INLINE void store(REAL *to, Vector v) { *(Unaligned *)to = v; }
INLINE Vector filled(REAL value) { return value - (Vector){0}; }
INLINE Vector choose(Bits mask, Vector yes, Vector no) { return (Vector)((mask & (Bits)yes) | (~mask & (Bits)no)); }
INLINE Vector magnitude(Vector v) { return (Vector)((Bits)v & ~(Bits)filled(-0.0)); }

INLINE Complex add(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex subtract(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex scaled(Complex a, REAL by) { return (Complex){a.re * by, a.im * by}; }
INLINE Complex plus_i(Complex a, Complex b) { return (Complex){a.re - b.im, a.im + b.re}; }  /* a + i b */
INLINE Complex minus_i(Complex a, Complex b) { return (Complex){a.re + b.im, a.im - b.re}; } /* a - i b */
INLINE Complex swapped(Complex a) { return (Complex){a.im, a.re}; }

/* a w and a conj(w), where w is one number or a vector of them. */
#define TIMES(a, w) ((Complex){(a).re * (w).re - (a).im * (w).im, (a).im * (w).re + (a).re * (w).im})
#define TIMES_CONJ(a, w) ((Complex){(a).re * (w).re + (a).im * (w).im, (a).im * (w).re - (a).re * (w).im})
INLINE Complex rotated(Complex a, Twiddle w) { return TIMES(a, w); }
INLINE Complex rotated_back(Complex a, Twiddle w) { return TIMES_CONJ(a, w); }
INLINE Complex product(Complex a, Complex w) { return TIMES(a, w); }
INLINE Complex product_conj(Complex a, Complex w) { return TIMES_CONJ(a, w); }

/* A shuffle takes lane PICK(lane, arg) of the two vectors laid end to end. */
#define LANES_2(PICK, arg, l) PICK(l, arg), PICK(l + 1, arg)
#define LANES_4(PICK, arg, l) LANES_2(PICK, arg, l), LANES_2(PICK, arg, l + 2)
#define LANES_8(PICK, arg, l) LANES_4(PICK, arg, l), LANES_4(PICK, arg, l + 4)
#define LANES_16(PICK, arg, l) LANES_8(PICK, arg, l), LANES_8(PICK, arg, l + 8)
#define LANES_OF(width, PICK, arg) LANES_##width(PICK, arg, 0)
#define LANES(width, PICK, arg) LANES_OF(width, PICK, arg)
#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, PICK, arg) __builtin_shufflevector(a, b, LANES(WIDTH, PICK, arg))
#else
#define SHUFFLE(a, b, PICK, arg) __builtin_shuffle(a, b, (__typeof__(a < b)){LANES(WIDTH, PICK, arg)})
#endif

#define LANE(lane, first) ((first) + (lane))
#define EVERY_OTHER(lane, first) ((first) + 2 * (lane))
#define ZIP(lane, first) ((first) + (lane) / 2 + (lane) % 2 * WIDTH)
#define REVERSE(lane, last) ((last) - (lane))
#define KEEP_LOW(lane, bit) ((lane) & (bit) ? WIDTH + (lane) - (bit) : (lane))
#define KEEP_HIGH(lane, bit) ((lane) & (bit) ? WIDTH + (lane) : (lane) + (bit))

INLINE Vector reversed(Vector v) { return SHUFFLE(v, v, REVERSE, WIDTH - 1); }

/* Between two vectors that hold real and imaginary parts in turn, and one that holds each. */
INLINE Complex unzipped(Complex v) {
    return (Complex){SHUFFLE(v.re, v.im, EVERY_OTHER, 0), SHUFFLE(v.re, v.im, EVERY_OTHER, 1)};
}
INLINE Complex zipped(Complex v) { return (Complex){SHUFFLE(v.re, v.im, ZIP, 0), SHUFFLE(v.re, v.im, ZIP, WIDTH / 2)}; }

/* The lanes from `first` up to `stop`; either may lie outside the vector. */
INLINE Bits lanes_between(Whole first, Whole stop) {
    const Bits lanes = {LANES(WIDTH, LANE, 0)};
    return (Bits)((lanes >= first) & (lanes < stop));
}

/* These touch only the memory of the `lanes`, and the others are loaded as 0. */
#ifdef LOAD_LANES
INLINE Vector load_some(const REAL *from, Bits lanes) { return (Vector)LOAD_LANES(from, lanes); }
INLINE void store_some(REAL *to, Bits lanes, Vector v) { STORE_LANES(to, lanes, v); }
#else
INLINE Vector load_some(const REAL *from, Bits lanes) {
    Vector v = {0};
    UNROLL for (int lane = 0; lane < WIDTH; lane++)
        if (lanes[lane]) v[lane] = from[lane];
    return v;
}
INLINE void store_some(REAL *to, Bits lanes, Vector v) {
    UNROLL for (int lane = 0; lane < WIDTH; lane++)
        if (lanes[lane]) to[lane] = v[lane];
}
#endif

/* Exchanges one bit of the row number with that bit of the lane number. */
#define EXCHANGE(tile, bit)                                                                                            \
    UNROLL for (int row = 0; row < WIDTH; row++) {                                                                     \
        if (row & (bit)) continue;                                                                                     \
        Vector low = tile[row], high = tile[row | (bit)];                                                              \
        tile[row] = SHUFFLE(low, high, KEEP_LOW, bit);                                                                 \
        tile[row | (bit)] = SHUFFLE(low, high, KEEP_HIGH, bit);                                                        \
    }

INLINE void transpose(Vector tile[WIDTH]) {
    EXCHANGE(tile, 1)
#if WIDTH > 2
    EXCHANGE(tile, 2)
#endif
#if WIDTH > 4
    EXCHANGE(tile, 4)
#endif
#if WIDTH > 8
    EXCHANGE(tile, 8)
#endif
}
