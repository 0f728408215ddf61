"""The compiled loops that all families share: from parameters to quantities, and over trials."""
