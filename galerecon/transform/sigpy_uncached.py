"""SigPy, imported without Numba's cache.

With the cache, the import fails where no folder is writable, and a damaged file there stops every run. SigPy keeps
only small functions in it, which compile in a moment.
"""

from unittest.mock import patch

from numba.core.dispatcher import Dispatcher

with patch.object(Dispatcher, "enable_caching", lambda self: None):
    import sigpy

__all__ = ["sigpy"]
