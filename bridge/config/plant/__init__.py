"""The sections of a plant file, each checked on its own and against the others."""
