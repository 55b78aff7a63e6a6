"""The statistics: from what paths gave to a number, its uncertainty, and how far to trust both."""
