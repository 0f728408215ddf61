"""The LBA density and simulator. Knows nothing of studies."""
