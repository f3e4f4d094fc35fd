"""python -m fastfrac"""

from .cli import main

raise SystemExit(main())
