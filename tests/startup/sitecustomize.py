"""Every interpreter that the tests start imports this first, since conftest.py puts it on the path.

There are hundreds, and each would spend a third of its short life looking for garbage among the
modules that it imports, both as they load and as it exits.
"""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)
