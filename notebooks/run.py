"""Execute the notebooks with the given numbers, by default all. --check saves nothing."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main(arguments):
    numbers = {argument.partition("_")[0] for argument in arguments} - {"--check"}
    # The kernel must be this environment's, and draw inline.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    os.environ.pop("MPLBACKEND", None)
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        if numbers and path.name.partition("_")[0] not in numbers:
            continue
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=600, record_timing=False).execute()
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            # Notices of compiling and of libraries' versions name local paths.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        if "--check" not in arguments:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main(sys.argv[1:])
