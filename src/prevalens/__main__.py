import sys

from prevalens.cli import main

sys.exit(main())
