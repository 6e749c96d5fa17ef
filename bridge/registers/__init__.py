"""Points to addresses, values to words and back, and what a stale value reads as."""
