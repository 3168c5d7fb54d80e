"""fMRIPrep's confounds by their definitions, in double precision and without the package."""

import numpy as np
import pandas as pd
from nilearn.glm.first_level import make_first_level_design_matrix
from scipy import ndimage

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
COUNTS = {"t_comp_cor": 3, "c_comp_cor": 5, "w_comp_cor": 5, "a_comp_cor": 6, "edge_comp": 4}
MASKS = {"c_comp_cor": "CSF", "w_comp_cor": "WM", "a_comp_cor": "combined", "edge_comp": "Edge"}


def residual(series, design):
    return series - design @ np.linalg.lstsq(design, series)[0]


def compcor(series, cosines, kept):
    """Volumes x voxels give the components, 0 where not `kept`, and their singular values."""
    left = residual(series[kept], np.c_[np.ones(kept.sum()), cosines[kept]])
    left = left[:, left.std(axis=0) > 1e-6]
    vectors, singular, _ = np.linalg.svd(left / left.std(axis=0), full_matrices=False)
    components = np.zeros((len(series), len(singular)))
    components[kept] = vectors
    return components, singular


def most_variable(series, kept):
    spread = residual(series[kept], np.vander(np.flatnonzero(kept), 3)).std(axis=0)
    return spread >= np.percentile(spread, 98)


def dvars(series):
    """Plain, standardized and voxelwise standardized, as Nichols (2013) defines them."""
    series = 1000 * series / np.median(series)
    low, high = np.percentile(series, [25, 75], axis=0, method="lower")
    series, spread = series[:, high > low], ((high - low) / 1.349)[high > low]
    centred = series - series.mean(axis=0)
    lag = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
    expected, change = spread * np.sqrt(2 * (1 - lag)), np.diff(series, axis=0, prepend=np.nan)
    plain = np.sqrt((change**2).mean(axis=1))
    return plain, plain / expected.mean(), np.sqrt(((change / expected) ** 2).mean(axis=1))


def expanded(name, values):
    step = np.diff(values, prepend=np.nan)
    endings = ("", "_derivative1", "_power2", "_derivative1_power2")
    return dict(zip((name + e for e in endings), (values, step, values**2, step**2), strict=True))


def cosines_of(n_volumes, repetition_time, n_skipped):
    times = np.arange(n_volumes - n_skipped) * repetition_time
    drifts = make_first_level_design_matrix(times, high_pass=1 / 128).to_numpy()[:, :-1]
    return np.pad(drifts, ((n_skipped, 0), (0, 0)))


def confounds(image, brain, tissue, motion, cosines, kept, limits=(0.5, 1.5)):
    """The table and the sidecar of fMRIPrep 21 and later. `image` is x, y, z and time."""
    crown = (ndimage.distance_transform_edt(~brain) <= 2) & ~brain
    regions = tissue | {"combined": tissue["CSF"] | tissue["WM"], "Edge": crown, "brain": brain}
    series = {name: image[mask].T for name, mask in regions.items()}
    series["temporal"] = series["brain"][:, most_variable(series["brain"], kept)]
    table, sidecar = {}, {}
    for name, region in {"global_signal": "brain", "csf": "CSF", "white_matter": "WM"}.items():
        table |= expanded(name, series[region].mean(axis=1))
    table |= {
        "csf_wm": series["combined"].mean(axis=1),
        "tcompcor": series["temporal"].mean(axis=1),
    }
    table["dvars"], table["std_dvars"], _ = dvars(series["brain"])
    steps = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    table["framewise_displacement"] = steps @ [1, 1, 1, 50, 50, 50]
    for family, count in COUNTS.items():
        components, singular = compcor(series[MASKS.get(family, "temporal")], cosines, kept)
        shares = singular**2 / (singular**2).sum()
        for index in range(count):
            table[f"{family}_{index:02d}"] = components[:, index]
            sidecar[f"{family}_{index:02d}"] = {
                **({"Mask": MASKS[family]} if family in MASKS else {}),
                "Retained": True,
                "SingularValue": singular[index],
                "VarianceExplained": shares[index],
                "CumulativeVarianceExplained": shares[: index + 1].sum(),
            }
    table |= {f"cosine{index:02d}": column for index, column in enumerate(cosines.T)}
    for name, column in zip(MOTION, motion.T, strict=True):
        table |= expanded(name, column)
    spikes = (table["framewise_displacement"] > limits[0]) | (table["std_dvars"] > limits[1])
    for index, volume in enumerate(np.flatnonzero(spikes)):
        table[f"motion_outlier{index:02d}"] = np.eye(len(kept))[volume]
    return pd.DataFrame(table), sidecar
