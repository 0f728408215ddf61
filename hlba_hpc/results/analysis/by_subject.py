"""Each subject's own log evidence, which a fit with no hierarchy has."""

import numpy as np
import pandas as pd

from hlba_hpc.results.analysis.posterior import Posterior


def subject_evidence_table(posterior: Posterior) -> pd.DataFrame:
    """By the estimator that is reported, so that they add up to the model's. Empty under a hierarchy."""
    pooled = posterior.evidence
    each = [result.outcome.subject_evidence for result in posterior.results]
    if pooled is None or not (runs := [own[pooled.method] for own in each if pooled.method in own]):
        return pd.DataFrame(columns=["subject", "log_evidence", "se"])
    values, errors = np.moveaxis(np.array(runs), -1, 0)
    seen = values.var(axis=0, ddof=1) if len(runs) > 1 else 0.0
    se, mean = np.sqrt(np.maximum((errors**2).mean(axis=0), seen) / len(runs)), values.mean(axis=0)
    # Unbiased estimates are pooled before the log is taken, which adds a little. Each takes an even share.
    mean += (pooled.estimate - mean.sum()) / len(mean)
    return pd.DataFrame({"subject": posterior.design.trials.subjects, "log_evidence": mean, "se": se})
