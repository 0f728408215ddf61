"""Round numbers along an axis."""

import math

_STEPS = (10, 5, 2, 1, 0.5, 0.2)  # in units of a power of ten


def round_ticks(low: float, high: float, most: int, whole: bool = False) -> dict[float, str]:
    """The labels by place: up to `most` whole steps, but two ticks at least."""
    low, high = min(low, high), max(low, high)
    rough = (high - low) / (most + 1)
    unit = 10.0 ** math.floor(math.log10(rough))
    steps = [max(step * unit, float(whole)) for step in _STEPS]
    for step in steps[max(sum(step >= rough for step in steps) - 1, 0) :]:
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if len(counts) > 1:
            break
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    form = f"z.{decimals}f" if decimals < 6 and max(-low, high) < 1e8 else "zg"
    return {count * step: format(count * step, form).replace("-", "−") for count in counts}
