"""Fisher discriminants tied across the symmetries of image chips.

The public names are those below, and those of `datasets`, `detection`, `io`, `metrics`
and `plotting`. Every module with a leading underscore is private.
"""

from . import datasets, detection, io, metrics, plotting
from ._detector.estimator import SceneDetector
from ._filterbank.backbone_transformer import BackboneTransformer
from ._filterbank.estimators import FilterBankFisher, FilterBankFisherCV
from ._filterbank.transformer import FilterBankTransformer
from ._geometry.lattice import Lattice
from ._quadratic.estimators import SymmetricQFD, SymmetricQFDCV
from ._quadratic.symmetrize import symmetrize
from ._quadratic.transformer import SymmetryTransformer
from ._scenes.targets import Targets

__version__ = "0.3.0"

__all__ = [
    "BackboneTransformer",
    "FilterBankFisher",
    "FilterBankFisherCV",
    "FilterBankTransformer",
    "Lattice",
    "SceneDetector",
    "SymmetricQFD",
    "SymmetricQFDCV",
    "SymmetryTransformer",
    "Targets",
    "datasets",
    "detection",
    "io",
    "metrics",
    "plotting",
    "symmetrize",
]
