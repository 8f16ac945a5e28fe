import os
import shutil

import pytest
from PIL import Image

from sklearn_qfd.datasets import make_marked_scenes

from serving import Server


@pytest.fixture
def marks(tmp_path):
    """Write simulated images, and return their true marks."""
    scenes, marks = make_marked_scenes(4, shape=140, n_targets=10, random_state=0)
    (tmp_path / "images").mkdir()
    for number, scene in enumerate(scenes):
        Image.fromarray(scene).save(tmp_path / "images" / f"{number} <i>.png")
    return marks


@pytest.fixture
def server(tmp_path, marks):
    with Server(tmp_path / "images") as server:
        yield server


@pytest.fixture
def browser_path():
    path = os.environ.get("SKLEARN_QFD_BROWSER") or shutil.which("chromium")
    if path is None:
        reason = "there is no chromium on PATH, and SKLEARN_QFD_BROWSER names no other"
        (pytest.fail if os.environ.get("SKLEARN_QFD_NEEDS_BROWSER") else pytest.skip)(reason)
    return path
