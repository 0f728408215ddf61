"""The hierarchical prior: normal or t means, and the prior of Huang and Wand (2013) on each block of Σ."""
