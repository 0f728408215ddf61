"""Finding the posterior roughly: each subject's peaks, and then the pilot's chains."""
