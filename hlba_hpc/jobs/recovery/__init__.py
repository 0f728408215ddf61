"""Parameter and model recovery: data simulated from each model, and refitted by all."""
