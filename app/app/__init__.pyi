from msrm import *  # noqa: F403

__version__: str
