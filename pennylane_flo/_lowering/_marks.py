"""Operations that the device puts into a circuit before it lowers it for ``flo.trajectories``."""

from collections.abc import Sequence

from pennylane.operation import Channel, Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._channel_rules import by_own_operators
from pennylane_flo._lowering._pauli_rules import Rule
from pennylane_flo._lowering._pieces import Piece
from pennylane_flo.gaussian import NO_VALUES, Pause


class OwnOperators(Channel):
    """The channel ``base``, to be unravelled by its Kraus operators as they were given."""

    def __init__(self, base: Channel) -> None:
        super().__init__(wires=base.wires)
        self.hyperparameters["base"] = self.base = base

    @property
    def name(self) -> str:
        """Errors name the user's own channel."""
        return self.base.name if hasattr(self, "base") else type(self).__name__

    @staticmethod
    def compute_kraus_matrices(base: Channel) -> list[TensorLike]:
        """Those of ``base``."""
        return base.kraus_matrices()


class Watch(Operator):
    """The place of a snapshot that reads ``wires``. No gate on them may be moved past it."""

    def __init__(self, wires: WiresLike) -> None:
        super().__init__(wires=wires)

    @property
    def name(self) -> str:
        """Errors name the user's own operation."""
        return "Snapshot"


def _pause(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    return [Pause(NO_VALUES)]


MARKS: dict[type, Rule] = {OwnOperators: by_own_operators, Watch: _pause}
"""Their rules, which the manual's table does not list."""
