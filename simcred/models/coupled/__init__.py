"""Models that are coupled by links from the outputs of one to the inputs of another."""
