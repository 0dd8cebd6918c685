"""`python -m newtonpod`."""

from newtonpod.cli import main

raise SystemExit(main())
