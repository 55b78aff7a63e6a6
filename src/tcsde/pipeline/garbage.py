"""Python's search for garbage takes a sixth of a short process, which mostly imports what it then keeps."""

import atexit
import gc


def collect_seldom() -> None:
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # nor need the last search, at the exit, look at anything
