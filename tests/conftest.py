import compileall
import json
import os
import shlex
import signal

import pytest
from hypothesis import settings

import fastfrac
from fastfrac.cli import main
from fastfrac.transforms import compiled

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    compiled.has_told_of_absence = True  # or whichever large test came first without a kernel would fail
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a background job; some tests press Ctrl-C
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(fastfrac.__path__[0], quiet=2)  # as an install does; many tests start an interpreter
        if config.getoption("numprocesses", None):
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin on the other workers' cores


@pytest.fixture
def no_kernel(monkeypatch):
    """As on an install without a compiler."""
    monkeypatch.setattr(compiled, "INSTRUCTION_SET", None)


@pytest.fixture
def low_dense_limit(monkeypatch):
    """cross_validate checks a small grid as it does a large one."""
    monkeypatch.setattr("fastfrac.validation.cross_validation.DENSE_LIMIT", 100)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a fastfrac command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    class Command:
        def __call__(self, line):
            status = main(shlex.split(line))
            self.out, self.err = capsys.readouterr()
            return status

        def summary(self, line):
            assert self(f"{line} --json") == 0, self.err
            return json.loads(self.out)

        def error(self, line):
            assert self(line) != 0
            assert self.err.startswith("fastfrac: error: ") and self.err.count("\n") == 1, self.err
            return self.err

    return Command()
