"""The thread of one bus. docs/architecture.md gives its four ideas and lists its files."""
