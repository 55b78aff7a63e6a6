import sys

from tcsde.cli import main

sys.exit(main())
