"""What plant files and model files share: kinds of value, sections of keys, and their common keys."""
