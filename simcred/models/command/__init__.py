"""An external program as a model."""
