"""Runs models, wherever an `Execution` says."""

from gpu_engine.engine.execution import Execution, warn_if_capped
from gpu_engine.engine.plan import Plan, make_plan
from gpu_engine.engine.progress import Advance, progress_bar
