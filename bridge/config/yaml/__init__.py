"""A file's bytes to a tree of text with line numbers. Nothing here knows what a key means."""
