"""What every estimator with a `backbone` parameter shares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sklearn.base import BaseEstimator

from .network import Network

if TYPE_CHECKING:
    from typing_extensions import Self


class HasBackbone(BaseEstimator):
    """An estimator whose fitted backbone can be pointed at another folder or device."""

    backbone: Any
    device: str | None

    def _network(self) -> Network | None:
        raise NotImplementedError

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A fitted model follows its `backbone` and `device` at once.

        That is for weights that have moved to another place. Different weights are refused.

        Parameters
        ----------
        **params
            As in the constructor.

        Returns
        -------
        self : object
        """
        super().set_params(**params)
        if params.keys() & {"backbone", "device"} and (network := self._network()) is not None:
            network.follow(self.backbone, self.device)
        return self
