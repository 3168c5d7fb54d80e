"""Group components of each standard space. Runs are read one at a time, so memory stays flat."""

import logging
from collections import Counter
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import component_names
from lca_pipeline.errors import LcaError, Notice
from lca_pipeline.fmri.space import Space
from lca_pipeline.group import coverage, files, reduction
from lca_pipeline.group.chance import MAX_AUTO, MAX_COLUMNS, MAX_RUNS, Chance, spin_test
from lca_pipeline.group.files import GroupMaps, Prevalence, RunRow
from lca_pipeline.group.grids import (
    OnGrid,
    TooLittleError,
    count_participants,
    name_networks,
    read_signal_maps,
    shared_space,
)
from lca_pipeline.group.order import reordered
from lca_pipeline.group.reduction import GroupComponents, MapPool, Matches
from lca_pipeline.io.images import loading
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.pipeline.batch import total_cpus
from lca_pipeline.settings import Settings
from lca_pipeline.system.text import counted

_NOTHING_SHARED = (
    "the participants' maps have no more in common than chance would give",
    "Check their registration and labels, add participants, or give --group-components a number",
)
_BACKGROUND_RUNS = 10

log = logging.getLogger(__name__)


def group_components(
    grid: OnGrid, settings: Settings, overwrite: bool, notes: list[Notice]
) -> GroupMaps:
    """Find and write the group components of one space, or raise `TooLittleError`."""
    giving, paths = [row for row in grid.rows if row.signal], grid.paths
    if count_participants(giving) < 2:
        cause = "fewer than two participants have signal components on one grid"
        raise TooLittleError(cause, "Run more participants, or check the labels")
    shared = shared_space(grid.like, giving, notes)
    log.info("Pooling %d runs in %s", len(giving), paths.stem)
    directions, chance = _directions(giving, shared, settings, notes)
    stored = None if overwrite else files.read_group_maps(paths, shared, settings)
    components = _unmixed(directions, stored, settings)
    matches = _match_runs(giving, components, shared)
    # `auto` drops a component that is present in fewer than two participants.
    keep = np.array([len(each.having) > 1 for each in _prevalence(giving, matches)])
    if chance is not None and not keep.all():
        if not keep.any():
            raise TooLittleError(*_NOTHING_SHARED)
        arrays = (components.maps[keep], components.duals[keep], components.negentropy[keep])
        components = GroupComponents(*arrays, components.converged)
        matches = _match_runs(giving, components, shared)
    if not components.converged:
        text = f"The group fit in {paths.stem} did not converge. Ask for fewer components."
        notes.append(Notice("group_not_converged", text))
    names = component_names(len(components.maps))
    notes += coverage.check_components(giving, matches, names, shared.mask)
    found = GroupMaps(
        *(paths, components, shared, background(giving, shared), _prevalence(giving, matches)),
        participants=tuple(dict.fromkeys(row.subject for row in grid.rows)),
        n_runs=len(grid.rows),
        chance=chance,
        named=name_networks(components.maps, shared, grid, settings, notes),
    )
    files.write_matches(found, grid.rows, matches)
    files.write_group_maps(found, grid.like, settings)
    return found


def _unmixed(
    directions: NDArray[np.float32],
    stored: tuple[NDArray[np.float32], NDArray[np.float64], bool] | None,
    settings: Settings,
) -> GroupComponents:
    """Keep the stored maps if they were made from the same pool, and otherwise unmix it.

    A new search could number them differently, and users' tests refer to the numbers.
    """
    if stored and reduction.are_mixtures(stored[0], directions):
        return GroupComponents(stored[0], reduction.duals_of(stored[0], directions), *stored[1:])
    # This fit is small, so it ignores the settings that make a run's fit faster.
    model = Settings(**settings.model_dump(include={"density", "df", "random_seed"}))
    return reduction.unmix(directions, SearchOptions.of(model, total_cpus(settings)))


def _directions(
    rows: list[RunRow], shared: Space, settings: Settings, notes: list[Notice]
) -> tuple[NDArray[np.float32], float | None]:
    """Return the pool's principal directions and, for `auto`, the eigenvalue limit of chance."""
    asked, space = settings.group_components, rows[0].space
    most = MAX_AUTO if asked == "auto" else asked
    directions = _pool(rows, shared, min(most, shared.size // 10))
    if not len(directions):
        raise TooLittleError("the maps are flat in the shared voxels", "Check the runs' masks")
    if asked != "auto":
        if len(directions) < asked:
            found = counted(len(directions), "group component")
            text = f"The signal maps in {space} allow only {found}, not {asked}."
            notes.append(Notice("fewer_group_components", text))
        return directions, None
    chance = _chance(rows, shared, np.random.default_rng(settings.random_seed))
    directions = directions[: chance.n_shared(directions.var(axis=1))]
    if not len(directions):
        raise TooLittleError(*_NOTHING_SHARED)
    if len(directions) == MAX_AUTO:
        text = f"auto stops at {MAX_AUTO} group components in {space}. Give a larger number."
        notes.append(Notice("group_components_capped", text))
    return directions, chance.count


def _pool(rows: list[RunRow], shared: Space, n_components: int) -> NDArray[np.float32]:
    """Return the principal directions of all signal maps. Each participant weighs the same."""
    n_runs = Counter(row.subject for row in rows)
    pool = MapPool(shared.size, n_components)
    for row in rows:
        pool.add(_signal_maps(row, shared) * n_runs[row.subject] ** -0.5)
    return pool.leading()


def _chance(rows: list[RunRow], shared: Space, rng: np.random.Generator) -> Chance:
    """Run the spin test on a random sample of the participants and the voxels."""
    people = [list(runs) for _, runs in groupby(rows, key=lambda row: row.subject)]
    chosen = [people[index] for index in rng.permutation(len(people))[:MAX_RUNS]]
    space = shared.select(rng.permutation(shared.size) < MAX_COLUMNS)
    sample = [
        [_signal_maps(row, space) for row in runs[: MAX_RUNS // len(chosen)]] for runs in chosen
    ]
    return spin_test(sample, space, len(people), rng)


def _match_runs(
    rows: list[RunRow], components: GroupComponents, shared: Space
) -> dict[str, Matches]:
    """Match each run's signal maps with the group components. The keys are the runs' stems."""
    # Every run is needed twice. A cache of two saves the second read for most participants.
    maps_of = lru_cache(2)(lambda index: _signal_maps(rows[index], shared))
    matches = {}
    for _, indices in groupby(range(len(rows)), key=lambda index: rows[index].subject):
        own = list(indices)
        pooled = (maps_of(index) * len(own) ** -0.5 for index in own)
        others = reduction.without_participant(components, pooled)
        for index in own:
            matches[rows[index].stem] = reduction.match_run(components.maps, others, maps_of(index))
    return matches


def _prevalence(rows: list[RunRow], matches: dict[str, Matches]) -> tuple[Prevalence, ...]:
    """Counts, for each group component, the participants and the runs that have it."""
    strengths = np.array([abs(matches[row.stem].r) * matches[row.stem].present for row in rows])
    found = []
    for number, r in enumerate(strengths.T):
        best: dict[str, tuple[RunRow, int]] = {}
        for row in (rows[index] for index in np.argsort(-r, kind="stable") if r[index]):
            best.setdefault(row.subject, (row, row.signal[matches[row.stem].index[number]]))
        n_runs = int(np.count_nonzero(r))
        found.append(Prevalence(tuple(best.values()), n_runs, r.sum() / (n_runs or np.nan)))
    return tuple(found)


def _signal_maps(row: RunRow, shared: Space) -> NDArray[np.float32]:
    mask, maps = read_signal_maps(row)
    return reduction.shared_columns(maps, mask, shared.mask)


def background(rows: list[RunRow], shared: Space) -> NDArray[np.float32]:
    """Average the mean images of the first runs, to draw maps on."""
    first, total = rows[:_BACKGROUND_RUNS], np.zeros(shared.mask.shape, np.float32)
    for row in first:
        try:
            total += reordered(loading.read_mean(row.stored.mean), row.order) / len(first)
        except LcaError:
            continue  # only the pictures need it
    return total
