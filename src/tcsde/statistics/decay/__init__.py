"""The mean square at large times, from the paths of Y and the law of the clock."""
