import sys

from ttc_gpu.cli import main

if __name__ == "__main__":
    sys.exit(main())
