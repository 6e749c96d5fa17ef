"""Model files: YAML to a FileModel, with the plant file's kind of errors."""
