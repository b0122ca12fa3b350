"""Monte Carlo simulation of the multi-factor Merton model: the one engine for loans, guarantors, groups and pools.

`legs` takes the guarantees apart, and `layout` arranges the legs in `buckets` of similar obligors. `kernels` finds the
defaults in each by one of four strategies, and `lgd` and `small_lgds` add their severities. `merton` presents this to
the block runner, `contributions` replays the run to allocate it with the `tail_*` kernels, and `model` is the function
that users call. Bonds, currency loans and counterparties bring their own severities to `crossings`.
"""
