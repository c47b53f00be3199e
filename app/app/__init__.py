"""The package's first name. It gives the same objects as `msrm`, which new programs should import."""

import msrm

__version__ = msrm.__version__
__all__ = msrm.__all__
__getattr__ = msrm.__getattr__
__dir__ = msrm.__dir__
