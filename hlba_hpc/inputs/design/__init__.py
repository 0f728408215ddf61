"""From a model's formulas and its trials to plain arrays."""
