"""The kernel's threads do not survive a fork, so a child must start its own."""

import os

import pytest
from support import python

from fastfrac.transforms import compiled

# In a fresh interpreter, so that nothing but the kernel can start a thread in the child.
PROGRAM = """
    import os, signal
    import numpy as np, psutil
    from fastfrac.transforms import compiled

    def new_threads():
        before = psutil.Process().num_threads()
        found = np.empty((1, 1, 2))
        compiled.kernel.ranges(compiled.INSTRUCTION_SET, 2, values, found)
        assert found.ravel().tolist() == [0, values.size - 1]
        return psutil.Process().num_threads() - before

    values = np.arange(2.0**20).reshape(1, 1, -1)
    print(new_threads(), flush=True)
    if os.fork() == 0:
        signal.alarm(20)
        print(new_threads(), flush=True)
        os._exit(0)
    os.wait()
"""


@pytest.mark.skipif(compiled.INSTRUCTION_SET is None, reason="needs the compiled kernel")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_starts_a_thread_of_its_own():
    assert python(PROGRAM).split() == ["1", "1"]
