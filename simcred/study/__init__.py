"""The study file and the measured data that it names."""
