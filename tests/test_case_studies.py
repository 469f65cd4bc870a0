"""The committed notebooks are clean, and their prose agrees with their outputs."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "case_studies").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def shown(cell):
    """A code cell with the text of its outputs."""
    outputs = [o.get("text") or o.data.get("text/plain", "") for o in cell.outputs]
    return "\n".join([cell.source, *outputs])


@each_notebook
def test_outputs_are_there_and_clean(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert path.stat().st_size < 1.5e6
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not re.search(
        r"Warning|━|/(home|root|tmp|work|Users)/|\._\w", "".join(map(shown, cells))
    )


@each_notebook
def test_each_figure_in_the_prose_is_in_the_cells_beside_it(path):
    """Decimals and percentages are checked, to the digits that the prose gives."""
    cells = nbformat.read(path, 4).cells
    for position, cell in enumerate(cells):
        if cell.cell_type == "markdown":
            near = [c for c in cells[max(position - 3, 0) : position + 2] if c.cell_type == "code"]
            numbers = re.findall(r"\d+\.?\d*(?:e-\d+)?", "\n".join(map(shown, near)))
            values = np.array(numbers, float)
            for number, digits, percent in re.findall(r"(\d+(?:\.(\d+))?)(%?)", cell.source):
                if (digits or percent) and number + percent != "95%":
                    gaps = abs(values * (100 if percent else 1) - float(number))
                    assert gaps.min() <= 0.50001 * 0.1 ** len(digits), (number, cell.source)
