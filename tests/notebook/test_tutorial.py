"""The tutorial notebook, run by a real kernel against a real broker."""

import os

import nbformat
import pytest
from nbclient import NotebookClient

from tests.factsheet.reading import Page


@pytest.mark.timeout(600)
def test_it_runs_from_a_price_table_to_the_same_index_live(kafka, tmp_path, request):
    notebook = nbformat.read(request.config.rootpath / "examples" / "tutorial.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "Clear the outputs: they would go stale."
    environment = {name: value for name, value in os.environ.items() if "CLOSEBELL_" not in name}
    environment |= {"CLOSEBELL_KAFKA": kafka, "IPYTHONDIR": str(tmp_path / "ipython")}
    NotebookClient(notebook, timeout=300, startup_timeout=180).execute(cwd=tmp_path, env=environment)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in each for each in shown) == 2
    assert sum("<iframe" in each.get("text/html", "") for each in shown) == 1
    # The trading days from 1 November 2023 through 2025: 41, 252 and 250.
    assert any(output.get("text", "").startswith("All 543 live levels") for output in outputs)

    from_files, from_kafka = (
        (tmp_path / "out" / "notebook" / name).read_text(encoding="utf-8")
        for name in ("factsheet.html", "live.html")
    )
    assert Page(from_kafka).text == Page(from_files).text
    assert "Levels before the launch on 1 Dec 2025 are hypothetical" in Page(from_kafka).text
