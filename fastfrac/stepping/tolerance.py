"""How large an error each field may take on in one step."""

import numpy as np

from ..runtime.types import Array, Json

_EPS = float(np.finfo(float).eps)
_DECAYED, _EXTINCT = 1e-8, 1e-3
_RISING_SHARE = 1e-3  # of its expected size, for a field that rises from 0
_FEW_STEPS = 20
_ROUND_OFF = 1e3 * _EPS  # of the largest species; no more than this is put down to noise


class Tolerance:
    """Without `atol`, every scale is taken from the run itself, so that units do not matter.

    Arrays have an entry for each field: every species and batch member has its own scale.
    """

    def __init__(self, rtol: float, atol: float | None, sizes: Array, species: int) -> None:
        self.rtol, self.atol, self._species = rtol, atol, species
        self.size, self.peak = sizes, sizes  # the largest magnitude now, and so far
        self.expected = np.zeros_like(sizes)  # of a field that is rising from 0
        self.expected_by = np.zeros_like(sizes)  # the time
        self.noise = np.zeros_like(sizes)  # the round-off in its rate of change
        self.absolute_below = np.full_like(sizes, _DECAYED)  # the share of its peak below which its error is absolute
        self.recent_change = np.zeros_like(sizes)  # the most that one step has changed its size of late

    def allowed(self, trial_size: Array, dt: float, forced_steps: int) -> Array:
        """`forced_steps` counts the steps so far if the forcing changes with time, and is 0 otherwise."""
        size = np.maximum(self.size, trial_size)
        if forced_steps > _FEW_STEPS:
            # Where a field gathers many small contributions, their errors add up. Each must be right on its own scale.
            size = np.clip(_FEW_STEPS * self.recent_change, size * max(_FEW_STEPS / forced_steps, 1e-3), size)
        if self.atol is not None:
            return self.rtol * size + self.atol
        floor = np.maximum(
            np.maximum(self.absolute_below * self.rtol, 4 * _EPS) * self.peak, self.rtol * _RISING_SHARE * self.expected
        )
        if self.noise.any():
            floor += np.minimum(dt * self.noise, self._round_off(np.maximum(self.peak, trial_size)))
        return np.asarray(np.maximum(self.rtol * size, floor))

    def accept(self, t: float, sizes: Array) -> None:
        self.recent_change = np.maximum(0.99 * self.recent_change, np.abs(sizes - self.size))
        self.size, self.peak = sizes, np.maximum(self.peak, sizes)
        self.expected[self.expected_by < t] = 0

    def note_roughness(self) -> None:
        """A field that dies out abruptly, as under r = -(u > 0), chatters about 0. That is not worth following."""
        is_low = self.size < _EXTINCT * self.peak
        self.absolute_below = np.where(is_low, np.minimum(10 * self.absolute_below, _EXTINCT), _DECAYED)

    def uncontrolled_peak(self) -> float | None:
        """The peak of a field that `atol` leaves without any control, if there is one."""
        # Uncontrolled errors can themselves raise a field to a few times atol.
        lost = (self.peak < 5 * (self.atol or 0)) & (self.peak > self._round_off(self.peak))
        return float(self.peak[lost].max()) if lost.any() else None

    def numbers(self) -> Json:
        return {
            name: getattr(self, name).tolist()
            for name in ("size", "peak", "expected", "expected_by", "noise", "recent_change", "absolute_below")
        }

    def restore(self, numbers: Json) -> None:
        for name in self.numbers():
            setattr(self, name, np.array(numbers.get(name, getattr(self, name))))
        self.peak = np.maximum(self.peak, self.size)

    def _round_off(self, sizes: Array) -> Array:
        return np.asarray(_ROUND_OFF * np.tile(sizes.reshape(self._species, -1).max(axis=0), self._species))
