"""Rules about the package as a whole, and the code in its README, docs and examples."""

import doctest
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sklearn_qfd
from sklearn_qfd._cli.main import main
from sklearn_qfd._cli.parser import make_parser
from sklearn_qfd._io.formats.registry import FORMATS
from sklearn_qfd.datasets import make_sar_chips

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
IS_SPREAD_OVER_WORKERS = True
pytestmark = pytest.mark.any_version


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def code_blocks(page):
    """Return each block with its language. A tutorial makes the files for its commands."""
    languages = "python|sh" if page.parent.name == "tutorials" else "python"
    pattern = rf"^```({languages})\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if code_blocks(p)], ids=lambda p: p.name)
def test_code_in_the_docs_runs_and_prints_what_it_says(page, scratch, capsys):
    namespace = {}
    for language, block in code_blocks(page):
        if language == "sh":
            assert not any(main(shlex.split(line)[1:]) for line in block.splitlines())
            assert not capsys.readouterr().err
            continue
        exec(compile(block, page.name, "exec"), namespace)
        promised = re.findall(r"^print\(.*\)  # (.*)$", block, re.MULTILINE)
        assert capsys.readouterr().out.splitlines() == promised


def test_every_command_in_the_docs_is_understood():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    commands = re.findall(r"^ *qfd ([a-z]+ [a-z].*)$", text, re.MULTILINE)
    assert len(commands) > 15
    for command in commands:
        make_parser().parse_args(shlex.split(command, comments=True))


def test_the_reference_has_every_public_name_and_format():
    listed = (ROOT / "docs/api.md").read_text("utf-8")
    built = "".join(page.read_text("utf-8") for page in (ROOT / "docs/reference/api").iterdir())
    for name in set(sklearn_qfd.__all__) - {"__version__"}:
        assert f"sklearn_qfd.{name}\n" in built
        for member in getattr(getattr(sklearn_qfd, name), "__all__", [name]):
            assert f"`{member}`" in listed
    formats = (ROOT / "docs/reference/formats.md").read_text("utf-8")
    assert [name for name in FORMATS if f"`{name}`" not in formats] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", sorted({p.name for p in (ROOT / "examples").glob("*.py")}))
def test_examples_run(name, scratch, monkeypatch, capsys):
    run_example(name, monkeypatch, *["--side", "5"] * (name == "demo.py"))
    printed = capsys.readouterr().out
    assert printed
    assert all((scratch / picture).exists() for picture in re.findall(r"\S+\.png", printed))


@pytest.mark.parametrize("with_split", [False, True])
def test_demo_on_a_users_file(with_split, scratch, monkeypatch, capsys):
    X, y = make_sar_chips(300, random_state=0)
    np.savez("mine.npz", X=X, y=y, **({"test": np.arange(300) >= 200} if with_split else {}))
    run_example("demo.py", monkeypatch, "--data", "mine.npz", "--side", "5")
    printed = capsys.readouterr().out
    assert re.search(r"unsymmetrised +350 .*\nsymmetrised +61 .*\n.*\nfilter bank", printed)
    assert ("200 training and 100 test" in printed) == with_split
    assert "imulated" not in printed
    with pytest.raises(SystemExit, match="at most 9"):
        run_example("demo.py", monkeypatch, "--data", "mine.npz", "--side", "11")


@pytest.mark.parametrize(
    ("arrays", "flags", "message"),
    [
        ({"y": np.arange(40) % 3}, [], "0, 1, 2. Name one with --target"),
        ({"y": ["cat", "dog"] * 20}, ["--target", "cow"], "--target"),
        ({"y": np.arange(40) % 3, "test": [0, 1]}, ["--target", "2"], "lack a class"),
        ({"y": np.arange(40) % 2, "X": np.ones((40, 3, 3, 3))}, [], "--channel-axis"),
    ],
)
def test_the_demo_asks_for_its_flags(arrays, flags, message, scratch, monkeypatch):
    np.savez("mine.npz", **{"X": np.ones((40, 3, 3))} | arrays)
    with pytest.raises(SystemExit, match=message):
        run_example("demo.py", monkeypatch, "--data", "mine.npz", "--side", "3", *flags)


@pytest.mark.parametrize("name", [name for name in sklearn_qfd.__all__ if name[0].isupper()])
def test_every_class_has_an_example_for_doctest_to_run(name):
    assert doctest.DocTestParser().get_examples(getattr(sklearn_qfd, name).__doc__)


def test_extras_are_not_imported_unasked():
    code = (
        "import sys, sklearn_qfd as q;"
        "X, y = q.datasets.make_sar_chips(50, size=3);"
        "q.detection.response_map(q.SymmetricQFD().fit(X, y), X[0]);"
        "assert not {'dask', 'matplotlib', 'rasterio', 'torch', 'xarray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
