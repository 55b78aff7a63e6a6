import sys

from tcsde.cli.commands import main

sys.exit(main())
