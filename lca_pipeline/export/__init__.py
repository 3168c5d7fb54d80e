"""`lca-fmri export`: the preprocessed dataset again, with every series cleaned."""
