"""Linear structures for users' models: M x'' + C x' + K x = f, solved exactly."""
