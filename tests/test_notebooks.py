import nbformat
import pytest

from tools.run_notebooks import FOLDER, executed

pytestmark = pytest.mark.thorough


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_was_saved_with_its_pictures(path):
    def pictures(notebook):
        outputs = [out for cell in notebook.cells for out in cell.get("outputs", ())]
        return sum("image/png" in out.get("data", ()) for out in outputs)

    assert pictures(executed(path)) == pictures(nbformat.read(path, as_version=4)) > 0
    assert path.stat().st_size < 500_000
