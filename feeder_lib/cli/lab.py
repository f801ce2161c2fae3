"""`feeder lab`: the user's own copies of the notebooks, opened in JupyterLab."""

import os
import subprocess
import sys
from pathlib import Path

from jupyter_client.kernelspec import KernelSpecManager

from feeder_lib.io.saving import save_file

# The token is left as JupyterLab has it.
_OPTIONS = (
    "--ServerApp.ip=127.0.0.1",
    "--ServerApp.kernel_spec_manager_class=feeder_lib.cli.lab.ThisPython",
)


class ThisPython(KernelSpecManager):
    """Offers one kernel, that of the running environment, whatever others the user has."""

    def _kernel_dirs_default(self) -> list[str]:
        return []


def copy_notebooks(notebooks: list[Path], source: Path, folder: Path) -> tuple[int, list[Path]]:
    """Copy those that are missing. Returns their count, and the files there that are not ours."""
    copied, edited = 0, []
    for notebook in notebooks:
        target, content = folder / notebook.relative_to(source), notebook.read_bytes()
        if os.path.lexists(target):
            if not target.is_file() or target.read_bytes() != content:
                edited.append(target)
            continue
        save_file(target, content)
        copied += 1
    return copied, edited


def open_lab(folder: Path, options: list[str]) -> int:
    """Run JupyterLab until the user stops it. Further options are JupyterLab's own."""
    command = [sys.executable, "-P", "-m", "jupyterlab", f"--ServerApp.root_dir={folder}"]
    command += [*_OPTIONS, *options]
    if os.name == "posix":
        sys.stdout.flush()
        os.execv(sys.executable, command)
    with subprocess.Popen(command) as lab:
        while lab.poll() is None:
            try:
                lab.wait()
            except KeyboardInterrupt:
                continue  # JupyterLab hears it too, and closes its kernels
    return lab.returncode
