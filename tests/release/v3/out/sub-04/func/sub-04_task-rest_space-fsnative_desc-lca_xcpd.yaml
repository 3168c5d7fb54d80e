# xcp_d FMRIPREP_DIR XCPD_DIR participant --mode linc --file-format nifti \
#     --dummy-scans auto --datasets lca=OUTPUT_DIR --nuisance-regressors THIS_FILE
# This one file serves every run that was decomposed in the same space.
# These `orthaggr` regressors did little for real connectomes, and harmed task maps.
# The best cleaning, `adaptive`, is no set of regressors: `lca-fmri export` hands it to XCP-D.
name: lca
description: The time courses of the components that lca-fmri labelled noise, made
  orthogonal to those of the signal components, were selected as nuisance regressors,
  along with one indicator for each volume that was left out of the decomposition.
confounds:
  lca_noise:
    dataset: lca
    query:
      space: fsnative
      cohort: null
      res: null
      den: null
      desc: lcaOrth
      suffix: timeseries
      extension: .tsv
    columns:
    - ^lca_.*$
  lca_dropped:
    dataset: lca
    query:
      space: fsnative
      cohort: null
      res: null
      den: null
      desc: lcaDropped
      suffix: timeseries
      extension: .tsv
    columns:
    - ^dropped_.*$
