"""The result file and what is read from it. The only writer of HDF5."""
