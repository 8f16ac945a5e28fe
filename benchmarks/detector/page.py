"""How quickly the page answers, in Chromium: `python -m benchmarks.detector.page DATA`.

A default fit to ten scenes of nuclei is timed in the same run, as the measure of the machine.
"""

import argparse
import re
import shutil
import tempfile
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import rasterio

from sklearn_qfd import SceneDetector
from sklearn_qfd._io.project import FILE_NAME, ProjectFile
from sklearn_qfd._marking.workspace import new_shape
from tests.serving import Server, drag, in_page, on_screen, open_page

from ..timing import print_machine, seconds
from .datasets import Scenes, load
from .speed import import_release

SIDE, N_MARKS, N_DETECTIONS = 20_000, 20_000, 50_000
PAN = """async (n) => {
    const { state } = await import("./state.js");
    const { moveTo, view } = await import("./view.js");
    const centres = Array.from({ length: 2 * n }, () => Math.random() * state.about.shape[0]);
    Object.assign(state, { step: "results", detections: { shapes: [], centres } });
    const times = [];
    for (let step = 0; step < 60; step++) {
        moveTo(view.row, view.column + (step % 2 ? -3 : 4) / view.zoom);
        times.push(await new Promise(requestAnimationFrame));
    }
    return times;
}"""


def until_suggestions(page, action) -> float:
    before, start = page.get_attribute("body", "data-answers"), time.perf_counter()
    action()
    page.wait_for_selector(f'body[data-answers]:not([data-answers="{before}"])')
    return time.perf_counter() - start


def marking(name: str, train: Scenes, folder: Path, browser: str) -> None:
    order = np.argsort([-len(marks) for marks in train.targets])
    folder.mkdir()
    for place, number in enumerate(order):
        np.save(folder / f"{place}.npy", train.images[number])
    marks = train.targets[order[0]]
    *first, last = [
        (c - s / 2, c + s / 2)
        for c, s in zip(marks.positions, marks.sizes, strict=True)
        if s.min() > 7
    ][:10]
    with Server(folder) as server, open_page(browser, server.address) as page:
        for corners in first:
            drag(page, *corners)
            time.sleep(0.3)  # as no person is quicker
        times = [until_suggestions(page, partial(drag, page, *last))]
        for _ in range(3):
            place = on_screen(page, *np.mean(in_page(page, "suggestions")[0]["points"], axis=0))
            times.append(until_suggestions(page, partial(page.mouse.click, *place)))
        print(
            f"{name}: first suggestions in {times[0]:.1f} s; after a correction "
            f"{np.median(times[1:]):.1f} s",
            flush=True,
        )


def large_image(tile: np.ndarray, folder: Path, browser: str) -> None:
    path, grid = folder / "large.tif", rasterio.Affine(0.3, 0, 5e5, 0, -0.3, 4e6)
    strip = np.tile(np.moveaxis(tile[:256, :256], 2, 0), (1, 1, 79))[..., :SIDE]
    with rasterio.open(
        path, "w", "GTiff", SIDE, SIDE, 3, "EPSG:32633", grid, "uint8", tiled=True
    ) as file:
        for top in range(0, SIDE, 256):
            file.write(strip[:, : SIDE - top], window=((top, min(top + 256, SIDE)), (0, SIDE)))
    (folder / "large-marks").mkdir()
    corners = np.random.default_rng(0).uniform(0, SIDE - 40, (N_MARKS + 20, 1, 2)) + np.array(
        [[0], [25]]
    )
    shapes = [
        new_shape(path.name, "mark", {"kind": "box", "points": p, "label": "target"})
        for p in corners
    ]
    with closing(ProjectFile(folder / "large-marks" / FILE_NAME, may_write=True)) as project:
        project.edit([(None, shape) for shape in shapes[:N_MARKS]])
    with Server(path) as server, open_page(browser, server.address) as page:
        page.wait_for_selector("body[data-shown]")
        shown = page.evaluate("performance.now()") / 1e3
        print(f"large image: in view {shown:.1f} s after its page is first asked for")
        time.sleep(4)  # until training has begun
        saves = [
            seconds(partial(server.call, "edit", changes=[[None, s.to_plain()]]))
            for s in shapes[N_MARKS:]
        ]
        print(
            f"an edit among {N_MARKS} marks: median {1e3 * np.median(saves):.0f} ms, at "
            f"most {1e3 * max(saves):.0f}"
        )
        whole = seconds(
            partial(server.request, "/tile/0/6/0/0?bands=0,1,2&ranges=0,255,0,255,0,255")
        )
        page.keyboard.press("0")
        frames = np.diff(page.evaluate(PAN, N_DETECTIONS))
        print(
            f"panning {N_DETECTIONS} detections: median frame {np.median(frames):.0f} ms, "
            f"at most {frames.max():.0f}"
        )
        peak = re.search(
            r"VmHWM:\s*(\d+)", Path(f"/proc/{server.process.pid}/status").read_text()
        )
        print(
            f"the whole image took {whole:.1f} s; the server peaked at "
            f"{int(peak[1]) / 1000:.0f} MB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--browser", default=shutil.which("chromium"))
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="as for speed.py")
    options = parser.parse_args()
    print_machine()
    sets = {name: load(options.data, name)[0].draw(10, 0) for name in ("nuclei", "vehicles")}
    fit = seconds(partial(SceneDetector().fit, sets["nuclei"].images, sets["nuclei"].targets))
    print(f"a default fit to ten scenes of nuclei takes {fit:.0f} s", flush=True)
    if options.release:
        release = import_release(options.release)
        marks = [release.Targets(t.positions, t.sizes) for t in sets["nuclei"].targets]
        fit = seconds(partial(release.SceneDetector().fit, sets["nuclei"].images, marks))
        print(f"that of the release takes {fit:.0f} s", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for name, train in sets.items():
            marking(name, train, Path(folder, name), options.browser)
        large_image(
            max(sets["vehicles"].images, key=lambda image: min(image.shape[:2])),
            Path(folder),
            options.browser,
        )


if __name__ == "__main__":
    main()
