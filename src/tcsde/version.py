"""The release, and the version of the files it writes."""

__version__ = "1.2.0"

FORMAT_VERSION = 1
