"""OLD"""

from typing import Any


def write_maps(path: Any, maps: Any, space: Any, like: Any, names: Any = ()) -> None:
    like.write_maps(path, maps, space, names)


def write_mask(path: Any, space: Any, like: Any) -> None:
    like.write_volume(path, space.mask, "mask")


def write_mean(path: Any, mean: Any, like: Any) -> None:
    like.write_volume(path, mean, "mean")


def write_dof(path: Any, dof: Any, like: Any) -> None:
    like.write_volume(path, dof, "degrees of freedom removed")


def write_series(path: Any, volumes: Any, like: Any, timing: Any) -> None:
    like.write_series(path, volumes, timing)
