"""Work that splits: on threads, processes, any Executor or a Dask cluster."""
