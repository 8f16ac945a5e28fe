"""All that a fitted detector consists of."""

from __future__ import annotations

from dataclasses import dataclass

from .._backbones.network import Network
from .bands import BandNormaliser
from .calibration import Calibration
from .proposer import Proposer
from .refiner import Refiner
from .rescorer import Rescorer
from .scales import Scales
from .suppression import Suppression


@dataclass(frozen=True)
class DetectorModel:
    """The parts of a detector, in the order in which a scan uses them."""

    bands: BandNormaliser
    proposer: Proposer
    refiner: Refiner
    suppression: Suppression
    rescorer: Rescorer | None  # only with a backbone
    calibration: Calibration

    @property
    def scales(self) -> Scales:
        return self.proposer.scales

    @property
    def network(self) -> Network | None:
        """The pretrained backbone, if there is one."""
        return (
            None if self.rescorer is None else self.rescorer.refiner.extractor.features.network
        )
