/* The transform of a bundle whose first and last points lie on the walls. */

/* Between like walls the continued line is even or odd, and so is its FFT. An odd one is imaginary. */
FUNCTION void node_modes(const Axis *axis, Complex *z, const REAL *factors, Way way) {
    const size_t n = axis->n, length = axis->fft.length;
    const REAL sign = (REAL)axis->walls.low, norm = (REAL)(1.0 / (double)length);
    for (size_t k = 0; k < n; k++) {
        Complex *entry = z + axis->place_of_slot[k], modes = *entry;
        if (sign < 0 && way != BACKWARD) modes = (Complex){-modes.im, modes.re};
        if (way == APPLY) modes = with_factors(modes, factors, k);
        if (way != FORWARD) {
            modes = scaled(sign < 0 ? (Complex){modes.im, -modes.re} : modes, norm);
            if (k) z[axis->place_of_slot[length - k]] = scaled(modes, sign);
        }
        *entry = sign < 0 && (k == 0 || k == n - 1) ? (Complex){{0}, {0}} : modes;
    }
}

/* A node on an absorbing wall is 0, on the way there and on the way back. */
INLINE void continue_nodes(const Axis *axis, Complex *z, const bool back) {
    if (axis->walls.low < 0) z[0] = z[axis->n - 1] = (Complex){{0}, {0}};
    for (size_t j = axis->n; j < axis->fft.length && !back; j++)
        z[j] = scaled(z[axis->fft.length - j], (REAL)axis->walls.low);
}

/* From the nodes j and m - j to the two frequencies of an FFT that leaves the modes in natural order; and back. */
INLINE void pair_nodes(const Axis *axis, Complex *z, const bool back) {
    const size_t m = axis->fft.length;
    const bool is_reversed = axis->walls.low < 0;
    const Twiddle *phases = back ? axis->inverse_phases : axis->phases;
    for (size_t j = 1; 2 * j <= m; j++) {
        Complex *near = z + axis->place_of_point[is_reversed ? m - j : j];
        Complex *far = z + axis->place_of_point[is_reversed ? j : m - j];
        const Complex u = *near, v = *far;
        if (back) {
            const Complex a = rotated(u, phases[j]), b = rotated_back(v, phases[j]);
            *far = (Complex){b.im - a.im, a.re - b.re};
            *near = add(a, b);
        } else {
            *far = rotated(plus_i(u, v), phases[j]);
            *near = rotated_back(minus_i(u, v), phases[j]);
        }
    }
    if (back) z[0] = scaled(z[0], (REAL)(1.0 / (double)m));
    z[m] = (Complex){{0}, {0}};
}

FUNCTION void transform_nodes(const Axis *axis, Complex *z, Complex *work, const REAL *factors, Way way) {
    if (!is_shifted(axis->walls)) {
        if (way != BACKWARD) continue_nodes(axis, z, false), fft_forward(&axis->fft, z, work);
        node_modes(axis, z, factors, way);
        if (way != FORWARD) fft_backward(&axis->fft, z, work), continue_nodes(axis, z, true);
        return;
    }
    if (way != BACKWARD) pair_nodes(axis, z, false), fft_backward(&axis->fft, z, work);
    for (size_t slot = 0; way == APPLY && slot < axis->n; slot++) {
        Complex *entry = z + axis->place_of_slot[slot];
        *entry = with_factors(*entry, factors, slot);
    }
    if (way != FORWARD) fft_forward(&axis->fft, z, work), pair_nodes(axis, z, true);
}
