"""Models behind one protocol, and their binding to a site's inputs."""
