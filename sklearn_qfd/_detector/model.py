"""All that a fitted detector consists of."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._backbones.network import Network
from .bands import BandNormaliser
from .calibration import Calibration
from .counting import CountingRule
from .outliner import Outliner
from .proposer import Proposer
from .refiner import Refiner
from .rescorer import Rescorer
from .scales import Scales
from .suppression import Suppression

_STEP_SLACK = 0.1  # so that a scale of about 1/3 averages three pixels, and not two


@dataclass(frozen=True)
class DetectorModel:
    """The parts of a detector, in the order in which a scan uses them."""

    bands: BandNormaliser
    proposer: Proposer
    refiner: Refiner
    suppression: Suppression
    rescorer: Rescorer | None  # only with a backbone
    calibration: Calibration
    counting: CountingRule
    outliner: Outliner | None = None

    @property
    def n_classes(self) -> int:
        return len(self.scales.ranges)

    @property
    def scales(self) -> Scales:
        return self.proposer.scales

    @property
    def network(self) -> Network | None:
        """The pretrained backbone, if there is one."""
        if self.rescorer is None:
            return None
        return self.rescorer.refiner.members[0].extractor.features.network

    def for_scale(self, scale: float) -> DetectorModel:
        """Return the detector for a scene whose pixels are `scale` times those of training.

        Each stage resamples the scene to its own size of target anyway. So the scene stays as
        it is, the stages look for other sizes, and their results are in the scene's pixels.
        """
        if scale == 1:
            return self
        scales, rescorer = self.scales.for_scale(scale), self.rescorer
        step = max(int(self.bands.step / scale + _STEP_SLACK), 1)
        if rescorer is not None:
            rescorer = replace(rescorer, refiner=replace(rescorer.refiner, scales=scales))
        return replace(
            self,
            bands=replace(self.bands, step=step, edge_reach=self.bands.edge_reach / scale),
            proposer=replace(self.proposer, scales=scales),
            refiner=replace(self.refiner, scales=scales),
            rescorer=rescorer,
        )
