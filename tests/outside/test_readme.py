"""The README's examples, run as they are written."""

import json
import os
import subprocess

import pytest
from support import BINARY, code_blocks


def test_a_dataframe_becomes_a_model_that_python_scores_alike(serve, capsys):
    _, write_frame, score_in_python = code_blocks("README.md", "python")
    daemon = serve("--loss", "logistic")
    exec(write_frame)
    daemon.settled(5000)
    predict, fetch = (line for line in code_blocks("README.md", "sh")[3].splitlines() if line.startswith("curl"))
    answer, _ = (
        subprocess.run(line.replace("127.0.0.1:26580", daemon.http), shell=True, capture_output=True, check=True).stdout
        for line in (predict, fetch)
    )
    (prediction,) = json.loads(answer)["predictions"]
    exec(score_in_python)
    assert prediction["score"] == pytest.approx(float(capsys.readouterr().out)) and prediction["probability"] > 0.85


@pytest.mark.parametrize(
    ("page", "blocks", "drawn"), [("README.md", slice(1, 2), "80% band"), ("docs/auto.md", slice(None), "naive")]
)
def test_a_raw_table_becomes_a_forecast_and_its_plot(page, blocks, drawn, tmp_path):
    script = "".join(code_blocks(page, "sh")[blocks])
    environment = {**os.environ, "PATH": f"{os.path.dirname(BINARY)}:{os.environ['PATH']}"}
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, check=True)
    assert drawn in (tmp_path / "forecast.svg").read_text()
