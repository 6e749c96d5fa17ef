"""Instruments that behave as their model files say."""
