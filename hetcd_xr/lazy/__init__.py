"""Windows of Dask arrays as tasks: the plumbing under `read`, `scene` and `store`."""
