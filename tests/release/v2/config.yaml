# Settings of lca-fmri. Pass this file to --config; flags override it.

# Participants; [] is all.
participant_label: []

# Sessions; [] is all.
session_label: []

# Tasks; [] is all.
task_id: []

# The space to decompose; null takes one for each run.
space: null

# Repetition time in seconds; null reads the sidecar or header.
tr: null

# Leading volumes left out of the fit. auto takes those that the confounds flag or that are too
# bright.
dummy_scans: "auto"

# Width of a Gaussian smoothing kernel in mm; null is off.
smoothing_fwhm: null

# Drifts slower than this many Hz are removed; null is off.
high_pass: null

# Divide each voxel by its noise, or by its total standard deviation as the paper does. A stored
# fit keeps its own unless this is given.
standardize: "noise"

# Columns and units of the motion file: fsl, spm, afni or hcp. auto goes by the file's header or
# name.
motion_format: "auto"

# Components to estimate. auto keeps those that beat Gaussian noise.
n_components: "auto"

# The most that auto may find.
max_components: 100

# spline (Spline-LCA) or logistic (Logis-LCA).
density: "spline"

# Degrees of freedom of the spline.
df: 8.0

# pooled combines the components of several searches; restarts keeps the best of n_starts, as the
# paper does.
search: "pooled"

# Number of independent searches for search: pooled. 1 gives no stability.
n_searches: 3

# Number of initializations for search: restarts.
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

# The false discovery rate of the lcaFdr maps.
fdr: 0.05

# A label image whose regions name the components; null is none.
atlas: null

# Denoised series to write: any of adaptive (recommended), nonaggr, aggr and orthaggr.
denoising_method: []

# Also denoise the run's other spaces and its CIFTI series.
denoise_all_spaces: false

# Also write a folder that FSLeyes opens.
melodic: false

# A model that `lca-fmri train` wrote; null labels by the rules.
classifier: null

# The rules that call a component noise.
labels:

  # Keep a component that follows the task unless its map is clearly an artifact. This uses the
  # design, so it can bias a later GLM of the same run.
  protect_task: true

  # A component follows the task above this |task_partial_r|.
  task_r: 0.3

  # Its p value must be below this; to protect it, also after allowing for motion.
  task_p: 0.01

  # Noise above this: the map is striped.
  slice_alternation: 0.3

  # Noise above this: the map lies in one slice.
  slice_excess: 0.55

  # Noise above this: the map lies at the brain's edge.
  edge_excess: 0.7

  # Noise above this share in cerebrospinal fluid.
  csf_fraction: 0.7

  # Noise above this share in white matter.
  wm_fraction: 0.85

  # Noise above this correlation with head motion.
  motion_r: 0.85

  # Noise above this |r| with time.
  drift_r: 0.9

  # Noise above this score, unless the time course is slow and the map clustered.
  temporal_noise_score: 0.85

  # A time course is slow below this fast_power.
  network_fast_power: 0.5

  # A map is clustered above this cluster_fraction.
  network_cluster_fraction: 0.5

  # Noise above this, if the map is rough: speckled.
  negative_fraction: 0.35

  # A map is rough below this smoothness.
  smoothness: 0.3

  # Below this a map has one sign, as cortex has, and lying at the edge weighs less.
  network_negative_fraction: 0.2

  # Below this score, such a map is kept at the edge unless it follows motion.
  network_temporal_noise_score: 0.2

  # Above this score, any of the suspect signs below makes a component noise.
  suspect_temporal_noise_score: 0.5

  # Suspect above this: much of the map is in one slice.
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

# Components of the group level. auto keeps those that participants share.
group_components: "auto"

# Also write each run's version of the group maps.
dual_regression: false

# Maps for dual regression; null takes the group components.
group_maps: null

# CPUs in total; null takes those that the job may use.
nprocs: null

# Threads for one run; null shares the CPUs among the runs.
omp_nthreads: null
