import numpy as np
import pytest
import rasterio

from sklearn_qfd import SceneDetector
from sklearn_qfd.datasets import make_marked_scenes


@pytest.fixture(scope="session")
def detector():
    scenes, marks = make_marked_scenes(4, shape=110, n_targets=7, random_state=0)
    with pytest.warns(UserWarning, match="too thin"):  # the boats are, but any outline will do
        return SceneDetector(effort=0.2, outlines=True, n_jobs=1).fit(scenes, marks)


@pytest.fixture
def geotiff(tmp_path):
    """Write an image with pixels of 2 m, whose corner lies so many pixels down and across."""

    def write(name, image, top=0, left=0, nodata=None):
        grid = rasterio.Affine(2, 0, 5e5 + 2 * left, 0, -2, 4e6 - 2 * top)
        path, (height, width) = tmp_path / name, image.shape[:2]
        path.parent.mkdir(exist_ok=True)
        with rasterio.open(
            path, "w", "GTiff", width, height, 3, "EPSG:32633", grid, "uint8", nodata
        ) as file:
            file.write(np.moveaxis(image, 2, 0))
        return path

    return write
