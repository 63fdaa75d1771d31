"""The script of every process that the package starts. Its first argument is a job's file, or `-` for none."""

import os
import sys

if __name__ == "__main__":
    here = os.path.dirname(os.path.abspath(__file__))
    sys.path[:] = [*(path for path in sys.path if path != here), os.path.dirname(here)]

    from peekwarp import _serving

    if sys.argv[1] == "-":
        _serving.serve_shipped(sys.argv[2:])
    _serving.serve_job(sys.argv[1], sys.argv[2:])
