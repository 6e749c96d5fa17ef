"""Finds the instruments on a line, with reads only, and drafts a plant file for them."""
