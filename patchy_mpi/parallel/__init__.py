"""Everything that talks to other processes. The only importer of mpi4py."""
