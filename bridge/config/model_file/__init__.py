"""Reads a model file into a FileModel, with every error given by file and line."""
