"""Instruments that a model file describes."""
