"""The fragmentation methods, and the shipped scoring model of each."""

from enum import IntEnum


class Activation(IntEnum):
    """The fragmentation method. CID means resonant excitation in an ion trap."""

    UNKNOWN = 0
    HCD = 1
    CID = 2
    ELECTRON = 3
    OTHER = 4

    def __str__(self) -> str:
        return self.name.lower()


SHIPPED_MODELS = {"hcd": Activation.HCD, "trap": Activation.CID, "etd": Activation.ELECTRON}
"""The activation of each scoring model that comes with pepspan, by name."""
