"""`qfd mark`: open a project, and serve its page."""

from __future__ import annotations

import os
from argparse import Namespace
from contextlib import closing, suppress
from pathlib import Path

from .._detector.model_files import read_model
from .._marking.session import Session
from .._marking.workspace import Place
from .._scenes.stacks.scenes import check_stack
from .._utils.optional import import_extra


def mark(options: Namespace) -> None:
    for module in "starlette", "uvicorn", "rasterio", "skops":
        import_extra(module, "app")
    from .._app.server import serve

    images = Path(os.path.abspath(options.images))
    folder = options.project or images.with_name(f"{images.stem}-marks")
    model = None if options.model is None else read_model(options.model)
    session = Session(
        Place(images, folder.absolute()),
        model,
        stack=check_stack(options.stack),
        channels=options.channels,
    )
    with closing(session), suppress(KeyboardInterrupt):  # which is how it is meant to end
        serve(session, options.port, opens_browser=not options.no_browser)
