# Settings of lca-fmri. Pass this file to --config; flags override it.

# Participants, with or without sub-. Unset: all.
participant_label: []

# Sessions. Unset: all.
session_label: []

# Tasks. Unset: all.
task_id: []

# The space to decompose when a run has several. Unset: one for each run.
space: null

# The repetition time. Unset: the sidecar's or the header's.
tr: null

# Leading volumes left out of the fit. auto takes those that the confounds flag or that are too
# bright.
dummy_scans: "auto"

# Smooth by a Gaussian of this width in mm before the fit. Unset: off.
smoothing_fwhm: null

# Remove drifts slower than this many Hz before the fit. Unset: off.
high_pass: null

# Divide each voxel by its noise, or by its total standard deviation as the paper does.
standardize: "noise"

# Columns and units of the motion file. auto goes by its header or name.
motion_format: "auto"

# Label by the maps in the volume series beside a surface run, or in the unsmoothed series.
# Without it, by the fit's own maps.
regressed_maps: true

# Components to estimate. auto keeps those that beat Gaussian noise, in fMRI up to a cap that
# follows the run's length.
n_components: "auto"

# The most that auto may find. It lowers that cap, and cannot lift it.
max_components: 100

# Density of each source: Spline-LCA or Logis-LCA.
density: "spline"

# Degrees of freedom of the spline.
df: 8.0

# Combine the components of several searches, or keep the best of several starts as the paper
# does.
search: "pooled"

# Independent searches that pooled combines. 1 gives no stability.
n_searches: 3

# Number of initializations for restarts.
n_starts: 56

# Maximum iterations of one start, or of the final optimization.
max_iter: 300

# Converged when no component can gain more likelihood per voxel.
tol: 1.0e-05

# The same seed gives the same files.
random_seed: 0

# Also fit PCA+ProDenICA, and show which components it lacks.
compare_ica: false

# Thresholded maps keep values beyond this many standard deviations of the map. It is no
# statistical test.
threshold: 2.0

# False discovery rate of the lcaFdr maps.
fdr: 0.05

# Name components after a dseg, dlabel or label.gii. Unset: off.
atlas: null

# Denoised series to write: adaptive, nonaggr, orthaggr, aggr. The first is recommended. Unset:
# off.
denoising_method: []

# Also denoise the run's other spaces, and its CIFTI and GIFTI series.
denoise_all_spaces: false

# Also write a folder that FSLeyes opens.
melodic: false

# Label with a model that `train` wrote. Unset: the rules.
classifier: null

# Group components. auto keeps those that participants share.
group_components: "auto"

# At the group level, write each run's version of the group maps.
dual_regression: false

# Maps for dual regression. Unset: the group components.
group_maps: null

# What dual regression takes. prepared is high-passed (--high-pass, or else 0.008 Hz) and scaled
# to one intensity.
group_series: "prepared"

# Participants or runs that the group level leaves out, such as sub-04 or sub-07_run-2. Unset:
# none.
group_exclude: []

# CPUs in total. Unset: all that are allowed.
nprocs: null

# Threads for one run. Unset: an even share.
omp_nthreads: null

# The rules that call a component noise.
labels:

  # Which release's rules: 0.3, or 0.2. A finished run keeps its own until you give this. Settings
  # that have a network_ threshold and lack this one mean 0.2.
  rules: "0.3"

  # Keep a component that follows the task unless its map is clearly an artifact. This uses the
  # design, so it can bias a later GLM of the same run.
  protect_task: true

  # A component follows the task above this |task_partial_r|.
  task_r: 0.3

  # Its p value must be below this; to protect it, also after allowing for motion.
  task_p: 0.01

  # Above this, a time course is taken for a task's, and only an extreme makes it noise.
  periodicity: 0.4

  # Noise above this: the map is striped.
  slice_alternation: 0.3

  # Noise above this: the map lies in one slice.
  slice_excess: 0.55

  # Noise above this: the map lies at the edge. Not so if it looks like a network.
  edge_excess: 0.7

  # Noise above this share in cerebrospinal fluid.
  csf_fraction: 0.7

  # Noise above this share in white matter.
  wm_fraction: 0.85

  # Noise above this correlation with head motion. From the default up, rules 0.3 spare what looks
  # like a network.
  motion_r: 0.85

  # Noise above this |r| with time. From the default up, rules 0.3 spare what looks like a
  # network.
  drift_r: 0.9

  # Noise above this score, unless the component looks like a network.
  temporal_noise_score: 0.85

  # Noise above this: the time course is too fast for BOLD.
  whiteness: 0.85

  # Noise above this, if the map is rough: speckled.
  negative_fraction: 0.35

  # A map is rough below this smoothness.
  smoothness: 0.3

  # Suspect above this score. With any suspect sign below, a component is noise.
  suspect_temporal_noise_score: 0.5

  # Suspect above this: the map favours one slice.
  suspect_slice_excess: 0.3

  # Suspect above this: the map favours the edge. With suspect motion it is noise.
  suspect_edge_excess: 0.3

  # Suspect above this share in cerebrospinal fluid.
  suspect_csf_fraction: 0.5

  # Suspect above this share in white matter.
  suspect_wm_fraction: 0.6

  # Suspect above this correlation with head motion. A task component gets a warning.
  suspect_motion_r: 0.6

  # Suspect above this: the time course is a few spikes.
  suspect_spikiness: 0.3

  # Suspect above this: the power is at high frequencies.
  suspect_fast_power: 0.8

  # Suspect below this, if the map has both signs.
  suspect_smoothness: 0.4

  # Suspect below this: the map is scattered.
  suspect_cluster_fraction: 0.2

  # Suspect above this: the time course is nearly white.
  suspect_whiteness: 0.6

  # Suspect below this: the map's peaks are thin.
  suspect_thickness: 0.55

  # Suspect above this share where the image is dim.
  suspect_dim_fraction: 0.55

  # Suspect above this share deep in the brain.
  suspect_deep_fraction: 0.75

  # Rules 0.2: a time course is slow below this.
  network_fast_power: 0.5

  # Rules 0.2: a map is clustered above this.
  network_cluster_fraction: 0.5

  # Rules 0.2: below this a map has one sign, and lying at the edge weighs less.
  network_negative_fraction: 0.2

  # Rules 0.2: below this score, such a map is kept at the edge unless it follows motion.
  network_temporal_noise_score: 0.2
