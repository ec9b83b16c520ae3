"""The units of work that go to Dask, and the cluster that runs them."""
