"""The command, as ``python -m bayescr``."""

from bayescr.cli import main

raise SystemExit(main())
