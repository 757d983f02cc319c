"""The only code that imports Zarr."""
