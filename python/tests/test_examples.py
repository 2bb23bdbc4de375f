"""The examples and the manual's code run as they are written."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("name", ["error_rates", "plot_capture"])
def test_an_example_draws_its_figure(name, tmp_path):
    subprocess.run([sys.executable, ROOT / f"examples/{name}.py"], cwd=tmp_path, check=True)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_code_runs(page, tmp_path):
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    assert blocks
    subprocess.run([sys.executable, "-W", "error", "-c", "\n".join(blocks)], cwd=tmp_path, check=True)


def test_the_package_does_not_hide_generated_grpc_stubs(tmp_path):
    (tmp_path / "despread/v1").mkdir(parents=True)
    (tmp_path / "despread/v1/despread_pb2.py").write_text("ANSWER = 7")
    script = "import despread.v1.despread_pb2 as stubs, despread; print(stubs.ANSWER, despread.detect.__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "7 detect\n"
