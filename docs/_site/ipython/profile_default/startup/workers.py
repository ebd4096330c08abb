"""Run before each notebook of the site. A notebook's own Dask workers part as quietly as those that we start."""

import dask.config

from ensemble.runtime.launch import QUIET_PARTING

dask.config.set({"distributed.worker.preload": [QUIET_PARTING]})
