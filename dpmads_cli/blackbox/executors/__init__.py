"""Where calls run: here, or on Dask."""
