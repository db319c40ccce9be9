"""The zarr store of a campaign: one writer, any number of readers, a checksum for each mock."""
