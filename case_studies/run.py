"""Run the notebooks and rewrite their outputs; with --small, run them quickly and write nothing.

Two read files that are not ours to share, from the folder that BAYESCR_DATA names. Without its
file, such a notebook runs quickly on simulated pedigrees, and its outputs are left alone.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from bayescr.atomic import replacing

FOLDER = Path(__file__).parent


def run(path, small):
    notebook = nbformat.read(path, as_version=4)
    data = Path(os.environ.get("BAYESCR_DATA", FOLDER)).resolve()
    if (needs := notebook.metadata.get("needs")) and not (data / needs).exists():
        print(f"{path.name}: BAYESCR_DATA has no {needs}, so it runs on simulated pedigrees.")
        small = True
    environment = os.environ | {"BAYESCR_DATA": str(data), "BAYESCR_QUIET": "1"}
    environment |= {"CASE_STUDIES_SMALL": "1"} if small else {}
    with tempfile.TemporaryDirectory() as folder:  # the kernel then opens no network port
        config = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
        client = NotebookClient(notebook, timeout=1200, record_timing=False, config=config)
        client.execute(env=environment, cwd=FOLDER)
    if small:
        return
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if output.get("name") == "stderr":
            raise SystemExit(f"{path.name} gave a warning:\n{output.text}")
    with replacing(path) as temporary:
        nbformat.write(notebook, temporary)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    for path in arguments.notebooks:
        start = time.perf_counter()
        run(path, arguments.small)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
