"""Name the diffusion's rows of `race`: its quantities, and then the `harmonics` of its start."""

from hlba_hpc.families.loops.buffers import BATCH

SEPARATION, DRIFT, START, NON_DECISION, DRIFT_SD, START_RANGE, TIME_RANGE = range(0, 7 * BATCH, BATCH)
FIRST_SINE, SECOND_SINE, THIRD_SINE = range(7 * BATCH, 10 * BATCH, BATCH)
