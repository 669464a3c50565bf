"""`python -m nlpsa.app`, for where the `nlpsa` script is not on the path."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
