"""The ICP DAS M-7003 I/O module."""
