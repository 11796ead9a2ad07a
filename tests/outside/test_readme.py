"""The README's walk from a DataFrame to a model, with its own code."""

import json
import subprocess

import pytest
from support import code_blocks


def test_a_dataframe_becomes_a_model_that_python_scores_alike(serve, capsys):
    write_frame, score_in_python = code_blocks("README.md", "python")
    daemon = serve("--loss", "logistic")
    exec(write_frame)
    daemon.settled(5000)
    predict, fetch = (line for line in code_blocks("README.md", "sh")[2].splitlines() if line.startswith("curl"))
    answer, _ = (
        subprocess.run(line.replace("127.0.0.1:26580", daemon.http), shell=True, capture_output=True, check=True).stdout
        for line in (predict, fetch)
    )
    (prediction,) = json.loads(answer)["predictions"]
    exec(score_in_python)
    assert prediction["score"] == pytest.approx(float(capsys.readouterr().out)) and prediction["probability"] > 0.85
