"""Name the LBA's rows of `race`."""

from hlba_hpc.families.loops.buffers import BATCH

# These rows of `race[accumulator]` hold the quantities. From SPARE on comes a copy of them for the points
# in the tails, and from PREPARED on what `bulk` works out from them.
THRESHOLD, START, DRIFT, DRIFT_SD, NON_DECISION, SPARE = range(0, 6 * BATCH, BATCH)
PREPARED = 2 * SPARE
