"""Long steps of one subject, into and out of the flat tails that no fitted proposal reaches.

A likelihood is smooth in t0 itself, and the other parameters trade off against it about linearly. So as
x = log t0 falls they follow exp(x), and the likelihood levels off. A step along that curve reaches the level
part even from draws that have never been there. The tail towards A = 0 is the same.

Such trade-offs are of the parameters themselves, such as B, and not of their logs. The two differ little over
the draws, but enough beyond them that steps in logs would miss the ridge, and leave a chain stuck out there.
"""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints

_LEADS = 2  # The LBA has two flat tails, towards t0 = 0 and A = 0.
_REACH, _LONGEST = 4.0, 2.0  # A step's SD is so many posterior SDs, and at most so long, to pass the draws.


class TradeOffs(NamedTuple):
    """How each subject's parameters y follow their least certain logs. Subjects lie along the first axis."""

    is_exp: Flags  # (..., parameters): where y is the exp of α, and not α itself
    lead: Ints  # (..., leads): the parameter x
    step: Floats  # (..., leads): the SD of its change
    slope: Floats  # (..., leads, parameters): the slope of y on exp(x)

    @classmethod
    def fit(cls, alpha: Floats, is_log: Flags) -> "TradeOffs":
        """Fit the trade-offs to one subject's draws, as (parameters, draws)."""
        # A log that is too wide for a full step has its exp so near 0 that steps in the exp would pass that.
        spread, exps = alpha.std(axis=1), np.exp(np.minimum(alpha, 30))
        is_exp, order = is_log & (_REACH * spread < _LONGEST), np.argsort(-spread, kind="stable")
        lead = np.resize(order[is_log[order]] if is_log.any() else order, _LEADS)
        y, curve = np.where(is_exp[:, None], exps, alpha), exps[lead] - exps[lead].mean(axis=1, keepdims=True)
        slope = curve @ y.T / ((curve**2).sum(axis=1, keepdims=True) + 1e-300) * is_log.any()
        slope[np.arange(_LEADS), lead] = 0
        return cls(is_exp[None], lead[None], np.minimum(_REACH * spread[lead], _LONGEST)[None], slope[None])
