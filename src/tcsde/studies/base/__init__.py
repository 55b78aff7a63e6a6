"""What the studies are built from."""

from tcsde.studies.base.study import Arrays, Study, joined

__all__ = ["Arrays", "Study", "joined"]
