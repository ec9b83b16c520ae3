"""Draws from a posterior whose prior is standard normal. `sampler.py` is the way in."""
