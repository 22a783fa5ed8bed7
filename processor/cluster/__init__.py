"""`--engine dask`: readers on the workers of a cluster, under the same engine as a local run."""
