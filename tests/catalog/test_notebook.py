from pathlib import Path


def test_the_example_takes_a_mock_binary_from_its_file_to_a_tested_hypothesis_and_a_plan(need, tmp_path):
    notebook = need("nbformat").read(Path(__file__).parents[2] / "examples/search.ipynb", as_version=4)
    need("ipykernel")
    need("nbclient").NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("1 candidate" in output.get("text", "") for output in outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    text = "".join(output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in outputs)
    assert all(words in text for words in (": confirmed", "loses to", "is favoured", "peak_utc", "2034-08-2"))
