"""Running fits as processes, on this machine or on a cluster."""
