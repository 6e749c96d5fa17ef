"""What an engineer does on a line before the bridge runs: scan, read, write, configure and calibrate."""
