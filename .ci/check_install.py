"""Build the package and use it outside the checkout, from the wheel and from git."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

CHECK = """
import importlib.resources, sys, sklearn_qfd
assert sklearn_qfd.__file__.startswith(sys.prefix), sklearn_qfd.__file__
assert importlib.resources.files("sklearn_qfd").joinpath("py.typed").is_file()
assert importlib.resources.files("sklearn_qfd").joinpath("_app/page/main.js").is_file()
try:
    sklearn_qfd.plotting.plot_orbits(sklearn_qfd.Lattice.square(3))
except ImportError as error:
    assert "sklearn-qfd[plot]" in str(error), error
else:
    raise AssertionError("matplotlib came without its extra")
"""


def main() -> None:
    readme = (ROOT / "README.md").read_text("utf-8")
    example = "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    with tempfile.TemporaryDirectory() as folder:

        def run(*command: str | Path) -> None:
            subprocess.run(command, cwd=folder, check=True)

        # This builds the sdist, and the wheel from the sdist.
        run(sys.executable, "-m", "build", "--quiet", "--outdir", "dist", ROOT)
        run(sys.executable, "-m", "venv", "env")
        python = Path(folder, "env", "bin", "python")
        (wheel,) = Path(folder, "dist").glob("*-py3-none-any.whl")
        for source in (wheel, f"git+{ROOT.as_uri()}"):
            run(python, "-m", "pip", "install", "-q", source)
            run(python, "-W", "error", "-c", example + CHECK)
            run(python, "-m", "pip", "uninstall", "-q", "-y", "sklearn-qfd")
    print("The wheel and the git URL both install, and run the README's examples.")


if __name__ == "__main__":
    main()
