import sys

from patchy_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
