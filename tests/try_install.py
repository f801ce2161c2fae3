"""Install feeder-lib as a user would, from a wheel and from a git URL, and use it.

    python tests/try_install.py [--whole]

Everything happens in a new environment outside the checkout, in a path with spaces. The wheel is
built from the files as they are, and the git URL gives what is committed. It needs pip's index.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
SHIPPED = ("data", "notebooks")  # beside the code, inside the package
WHERE = "import feeder_lib; print(feeder_lib.__file__)"


def run(folder, *command):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "VIRTUAL_"))}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}\n{done.stderr}"
    return done


def use(scripts, folder, only):
    """Copy the notebooks and make a report, with the environment not activated."""
    folder.mkdir()
    installed = Path(run(folder, scripts / "python", "-c", WHERE).stdout.strip())
    assert installed.resolve().is_relative_to(scripts.parent), installed
    tracked = run(CHECKOUT, "git", "ls-tree", "-rz", "--name-only", "HEAD", *SHIPPED).stdout
    for file in tracked.split("\0"):
        assert (installed.parent / file).exists(), f"{file} is not installed"
    run(folder, scripts / "feeder", "lab", "my notebooks", "--copy-only")
    copies = folder / "my notebooks"
    assert (copies / "05_dp_schedule.ipynb").is_file() and (copies / "papers/terno.ipynb").is_file()
    run(folder, scripts / "python", "-m", "jupyterlab", "--version")
    made = run(folder, scripts / "feeder", "report", *(["--only", only] if only else []))
    assert "compiling kernels" in made.stderr, made.stderr
    assert str(folder / "report" / "index.html") in made.stdout
    ran = json.loads((folder / "report" / "run.json").read_text())["notebooks"]
    assert all((folder / "report" / "pages" / f"{name}.html").is_file() for name in ran)
    assert "terno" not in ran or b"reproduced" in (folder / "report" / "ledger.csv").read_bytes()
    return ", ".join(ran)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--whole", action="store_true", help="run every notebook, both times")
    whole = parser.parse_args().whole
    with tempfile.TemporaryDirectory(prefix="feeder install ") as temporary:
        home = Path(temporary).resolve()
        venv.create(home / "my env", with_pip=True)
        scripts = home / "my env" / ("Scripts" if os.name == "nt" else "bin")
        pip = [scripts / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]

        run(home, *pip, "wheel", "--no-deps", CHECKOUT)
        run(home, *pip, "install", "--no-compile", *home.glob("feeder_lib-*.whl"))
        print("From a wheel:", use(scripts, home / "from a wheel", not whole and "01"))

        run(home, *pip, "uninstall", "--yes", "feeder-lib")
        for left in list((home / "my env").glob("**/site-packages/feeder_lib")):
            shutil.rmtree(left)  # pip leaves the compiled kernels
        run(home, *pip, "install", f"git+{CHECKOUT.as_uri()}")
        print("From a git URL:", use(scripts, home / "from git", not whole and "01"))


if __name__ == "__main__":
    sys.exit(main())
