import json
import shlex

import pytest
from hypothesis import settings

from fastfrac.cli import main
from fastfrac.transforms import compiled

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def no_kernel(monkeypatch):
    """As on an install without a compiler."""
    monkeypatch.setattr(compiled, "INSTRUCTION_SET", None)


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
