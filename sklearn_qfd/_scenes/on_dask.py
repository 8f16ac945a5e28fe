"""Work on Dask: on a scene's chunks with margins from their neighbours, or on files."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed

from .._arrays.on_dask.partitions import DaskPartitions, opaque
from .._arrays.values import concatenate_masked
from .._utils.aliases import Array
from .._utils.optional import import_extra
from .._utils.progress import Tick, no_progress, progress
from .._utils.threads import use_n_jobs
from .scene import Region, Scene
from .tile_mapper import TILE_MAPPER

Argument = TypeVar("Argument")
Result = TypeVar("Result")

_SECONDS_TO_CONNECT, _TASKS_PER_THREAD = 10, 4


def chunk_edges(scene: Scene) -> list[Array]:
    """Return where the chunks start and end, along the rows and along the columns."""
    return [np.cumsum([0, *sizes]) for sizes in scene.pixels.chunks[:2]]


def chunk_regions(scene: Scene) -> list[list[Region]]:
    """Return the region of each chunk, row by row."""
    rows, columns = (
        [slice(*ends) for ends in itertools.pairwise(np.unique(edges).tolist())]
        for edges in chunk_edges(scene)
    )
    return [[(down, across) for across in columns] for down in rows]


@dataclass(frozen=True)
class _Piece(Generic[Argument]):
    """A box of the image, and where the chunks that it touches start."""

    scene: Scene
    box: Region
    starts: list[list[int]]
    argument: Argument


def _on_piece(
    work: Callable[[Scene, Argument], Result], piece: _Piece[Argument], *chunks: Array
) -> Result:
    rows, columns = (
        [slice(max(span.start - start, 0), span.stop - start) for start in starts]
        for span, starts in zip(piece.box, piece.starts, strict=True)
    )
    waiting, origin = iter(chunks), (piece.box[0].start, piece.box[1].start)
    strips = [concatenate_masked([next(waiting)[r, c] for c in columns], axis=1) for r in rows]
    scene = replace(piece.scene, pixels=concatenate_masked(strips), origin=origin)
    with use_n_jobs(1):  # Dask has threads of its own
        return work(scene, piece.argument)


def _delayed_pieces(
    scene: Scene,
    work: Callable[[Scene, Argument], Result],
    tasks: Sequence[tuple[Region, Argument]],
) -> list[Delayed]:
    """Return a delayed call of `work` for each box, on the chunks that the box touches."""
    pixels = scene.pixels.rechunk({2: -1}) if scene.pixels.ndim == 3 else scene.pixels
    edges = chunk_edges(scene)
    chunks = pixels.to_delayed().reshape(pixels.numblocks[:2])
    shared, results = opaque(work), []
    for box, argument in tasks:
        spans = [
            slice(np.searchsorted(e, s.start, "right") - 1, np.searchsorted(e, s.stop))
            for e, s in zip(edges, box, strict=True)
        ]
        starts = [e[span].tolist() for e, span in zip(edges, spans, strict=True)]
        where = opaque(_Piece(replace(scene, pixels=None), box, starts, argument))
        touched = chunks[tuple(spans)].ravel()
        results.append(dask.delayed(_on_piece, pure=False)(shared, where, *touched))
    return results


def compute_on_pieces(
    scene: Scene,
    work: Callable[[Scene, Argument], Result],
    tasks: Sequence[tuple[Region, Argument]],
    label: str | None = None,
) -> list[Result]:
    """Return ``work(piece, argument)`` for each box and its argument."""
    pieces = _delayed_pieces(scene, work, tasks)
    if label:  # of the progress to show
        pieces = DaskPartitions(pieces, verbose=True).map(label, _itself).parts
    return list(dask.compute(*pieces))


def _itself(result: Result, tick: Tick) -> Result:
    return result


def lazy_pieces(
    scene: Scene,
    work: Callable[[Scene, Region], Array],
    grid: list[list[Region]],
    source_of: Callable[[Region], Region],
    like: Array,
) -> da.Array:
    """Return the lazy image of ``work(piece, region)`` over a `grid` of regions.

    Each piece holds the `source_of` its region, and `like` is an empty image of the results.
    """
    tasks = [(source_of(region), region) for row in grid for region in row]
    pieces = iter(_delayed_pieces(scene, work, tasks))

    def block(rows: slice, columns: slice) -> da.Array:
        shape = (rows.stop - rows.start, columns.stop - columns.start, *like.shape[2:])
        return da.from_delayed(next(pieces), shape, meta=like)

    return da.concatenate(
        [da.concatenate([block(*region) for region in row], 1) for row in grid]
    )


def connect(address: str) -> Any:
    """Return a client of the Dask scheduler at an address."""
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address} ({error}). Start one, and give the "
            "address that it prints."
        ) from None


def _call(work: Callable[[Argument], Result], argument: Argument) -> Result:
    with use_n_jobs(1):  # Dask has threads of its own
        return work(argument)


def map_on_workers(
    client: Any, work: Callable[[Argument], Result], arguments: Sequence[Argument]
) -> Iterator[tuple[int, Result | Exception]]:
    """Yield the place of each argument with its result or its error, as they finish.

    Few tasks are in flight at once, so that results do not pile up on the workers. Dask itself
    repeats those of a worker that dies.
    """
    distributed = import_extra("distributed", "dask")
    # As the result of a task, and not as scattered data, it outlives any one worker.
    shared = client.submit(partial(_itself, work, no_progress), pure=False)
    waiting, places = enumerate(arguments), {}
    running = distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for place, argument in itertools.islice(waiting, count):
            future = client.submit(partial(_call, argument=argument), shared, pure=False)
            places[future.key] = place
            running.add(future)

    submit(_TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1))
    for future in running:
        try:
            result = future.result()
        except CancelledError:
            raise OSError("The Dask cluster has gone. Start it again.") from None
        except Exception as error:  # as when one file has killed several workers
            result = error
        submit(1)
        yield places.pop(future.key), result


@contextmanager
def tiles_on_workers(client: Any) -> Iterator[None]:
    """Within this block, Dask's workers read and work on the tiles of a scene's file."""

    def share_out(
        work: Callable[[Region], Result], tiles: list[Region], verbose: bool
    ) -> list[Result]:
        tick, results = progress("scan", len(tiles), verbose), {}
        for place, result in map_on_workers(client, work, tiles):
            if isinstance(result, Exception):
                raise result
            results[place] = result
            tick(1)
        return [results[place] for place in range(len(tiles))]

    token = TILE_MAPPER.set(share_out)
    try:
        yield
    finally:
        TILE_MAPPER.reset(token)
