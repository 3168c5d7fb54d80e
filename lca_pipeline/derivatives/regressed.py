"""The files of a run's regressed maps. `denoise` and the report then need no other series."""

from lca_pipeline.derivatives.names import REGRESSED_KINDS, RunPaths, component_names
from lca_pipeline.derivatives.record import Record
from lca_pipeline.derivatives.stored import Regressed, StoredFit, StoredRun
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.header import read_header
from lca_pipeline.system.atomic import atomic
from lca_pipeline.system.checksums import fingerprint


def write_regressed(run: StoredRun) -> None:
    if not (found := run.regressed):
        return
    maps, *means = run.paths.regressed(found.kind)
    with atomic(maps) as temporary:
        found.like.write_maps(temporary, found.maps, found.space, component_names(len(found.maps)))
    for mean in means:
        with atomic(mean) as temporary:
            found.like.write_volume(temporary, found.mean, "mean")


def read_regressed(paths: RunPaths, record: Record, fit: StoredFit) -> Regressed | None:
    """Read the maps, unless the run has none or they are damaged: `run` then writes them anew."""
    for kind in REGRESSED_KINDS:
        maps, *means = paths.regressed(kind)
        if all(record.files.get(x.name) == fingerprint(x) for x in image_files(maps, *means)):
            like = read_header(maps)
            space = like.space() if means else fit.space
            space = space.select(next(like.volumes())[space.mask] != 0)
            mean = read_header(means[0]).single_volume() if means else fit.mean
            return Regressed(like.read(space.mask), space, mean, kind, like)
    return None
