"""Likelihood component analysis (LCA) of arrays of samples x features.

"The paper" is Risk, Matteson and Ruppert (2019), JASA 114, 332-343. With its n samples and Q
components, `whitened` is Z (n x rank), `unmixing` is W (Q x rank), and the sources are S = Z W'.
"""
