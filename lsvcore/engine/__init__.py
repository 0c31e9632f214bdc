"""The compiled particle loop for one asset. `lsvcore.reference` is its specification.

A particle is three singles: x = log(S / forward), Y, and the quadratic variation of log S so far.
Particles move in blocks that fit the L1 cache, through one short loop for each job, because short
loops vectorise where a fused one does not. Sums over particles are kept in double precision.
"""
