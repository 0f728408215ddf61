"""The LBA's own rows in the kernels' buffers."""

from hlba_hpc.families.loops.buffers import BATCH, SCRATCH

# Rows of `race[accumulator]`. From SPARE on, the kernel keeps a copy of them for some points. From
# PREPARED on, it keeps what it has worked out from them.
THRESHOLD, START, DRIFT, DRIFT_SD, NON_DECISION, SPARE = range(0, 6 * BATCH, BATCH)
PREPARED = 2 * SPARE

# Rows of `work`: the packed times and results of the points in the tails. Other rows start at FREE.
TAIL_RT, TAIL_RESULT, FREE = range(SCRATCH, SCRATCH + 3 * BATCH, BATCH)
