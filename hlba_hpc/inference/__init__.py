"""From a design to posterior draws and a checked log evidence."""
