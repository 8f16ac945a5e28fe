"""The pictures that `qfd` draws: of each image's detections, and sheets of chips to review."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .._detector.evaluation import MarkedScan
from .._io.destination import atomic_write, check_existing, check_folder, file_identities
from .._io.images import OUR_PICTURE, drawn_by
from .._plots import review
from .._plots.scenes import plot_detections
from .._scenes.scene import Scene
from .._scenes.targets import Targets
from .._utils.optional import import_extra

KINDS = ("png", "pdf", "svg")
_DPI, _PRINT_DPI = 120, 300
_N_REVIEWED = 48  # chips on a sheet


def picture_name(image: str, kind: str) -> str:
    """The image's own ending stays, so that no picture takes an image's place."""
    return f"{image.replace('/', '_')}.{kind}"


REVIEW_NAMES = [f"{kind}.png" for kind in review.KINDS]


def check_pictures(folder: Path | None, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder in which pictures cannot be saved, or would replace other files."""
    if folder is None:
        return
    import_extra("matplotlib", "plot")
    check_folder(folder, may_make=True)
    identities = file_identities(inputs)
    for path in (folder / name for name in names):
        check_existing(path, identities, set())
        if os.path.exists(path) and not _is_ours(path):
            raise ValueError(
                f"{path} is not a picture that qfd has drawn. Name another folder."
            )


def _is_ours(path: Path) -> bool:
    if path.suffix != ".png":
        return OUR_PICTURE.encode() in path.read_bytes()
    # Earlier releases left matplotlib's own name in their pictures.
    return drawn_by(path, OUR_PICTURE) or drawn_by(path, "Matplotlib")


def _figure(width: float, height: float) -> Any:
    return import_extra("matplotlib.figure", "plot").Figure(
        (width, height), layout="compressed"
    )


def _save(figure: Any, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as new, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name in another script
        if path.suffix == ".png":
            figure.savefig(new, dpi=_DPI, metadata={"Software": OUR_PICTURE})
        else:
            figure.savefig(new, dpi=_PRINT_DPI, metadata={"Creator": OUR_PICTURE})


def save_picture(
    folder: Path, kind: str, name: str, scene: Scene, found: Targets, marks: Targets | None
) -> None:
    figure = _figure(9, 8)
    ax = plot_detections(scene, found, targets=marks, ax=figure.add_subplot())
    if kind == "png":
        ax.set_title(name, parse_math=False)
    else:  # it is for a paper, which has a caption
        ax.set_axis_off()
    _save(figure, folder / picture_name(name, kind))


def save_review(
    folder: Path,
    names: Sequence[str],
    scenes: Sequence[Scene],
    scans: Sequence[MarkedScan],
    threshold: float,
) -> None:
    """Draw a sheet of the detections that have no mark, and one of the missed marks."""
    for (kind, title), name in zip(review.KINDS.items(), REVIEW_NAMES, strict=True):
        sheet = review.disagreements(kind, names, scenes, scans, threshold)
        n_rows = review.n_rows(sheet, _N_REVIEWED)
        figure = _figure(
            review.CHIP_INCHES * review.N_COLUMNS, 1.3 * review.CHIP_INCHES * n_rows + 0.4
        )
        review.draw_sheets(
            {kind: sheet}, _N_REVIEWED, figure.subplots(n_rows, review.N_COLUMNS)
        )
        _save(figure, folder / name)
        print(f"{title}: {len(sheet)}. Saved {folder / name}")
