"""The paper's method and our refinement of it: arrays in, bands and tests out.

Start at `algorithm.joint_bands`, which is Algorithm 1. Its parts are:

    steps       step functions and the left inverse (Definition 2)
    shape       making a function nondecreasing (Lemma 1)
    support     the values that an outcome can take (Corollaries 1 and 2)
    band        bands, and the inversion of one into a band for quantiles (Theorem 1)
    effects     differences and ratios of quantile bands (Theorem 2)

`refined.refined_bands` is our version of that algorithm, on the score intervals of `precision`.
`hypotheses` tests an effect, from its band or directly on the distribution functions.
`magnitudes` says how large it is, from the shares of the bins that `binned` makes. Its intervals
are those of `quantities` and `shares`. `overall` is the test behind a verdict.
"""
