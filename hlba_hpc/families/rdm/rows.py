"""Name the racing diffusion's rows of `race`."""

from hlba_hpc.families.loops.buffers import BATCH

GIVEN_THRESHOLD, GIVEN_RANGE, GIVEN_DRIFT, NOISE, NON_DECISION = range(0, 5 * BATCH, BATCH)
# These follow from those quantities: B/s, A/s, v/s, s/A and s/2v.
NEAR, RANGE, DRIFT, PER_RANGE, PER_DRIFT = range(5 * BATCH, 10 * BATCH, BATCH)
