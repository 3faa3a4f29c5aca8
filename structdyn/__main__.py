import os
import sys

# `python -m` puts the working directory first, and that may be a run folder from a stranger.
if not sys.flags.safe_path and sys.path[0] in ("", os.getcwd()):
    del sys.path[0]

from structdyn.cli.main import main

raise SystemExit(main())
