"""A policy turns the data into a model and a gain. `interface` says what one is."""

from lqcore.policies.table2 import *  # noqa: F403  (version 0.1 had those policies here)
