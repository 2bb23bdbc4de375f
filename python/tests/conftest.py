"""These tests run on the installed wheel, and hold it to the command that DESPREAD_BINARY names."""

import os
import subprocess

import pytest


@pytest.fixture
def command(tmp_path):
    def command(*arguments):
        words = [os.environ["DESPREAD_BINARY"], *map(str, arguments)]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return command
