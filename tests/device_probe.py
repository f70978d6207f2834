"""Prints a loss, a gradient and simulated costs for whatever devices JAX sees.

With a folder, it resumes that folder's checkpoint or writes one.
"""

import json
import pathlib
import sys

import jax
import jax.flatten_util
import numpy as np
from test_bsde import small_task

from sjrp_jax import devices, instance
from sjrp_jax.bsde import training
from sjrp_jax.jobs import process
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.runs.checkpoints import Checkpoints
from sjrp_jax.simulation import estimates

process.use_compilation_cache()
task, plan = small_task()  # Its 50 paths do not divide among four devices.
mesh, key = devices.all_devices(), new_key(0)
checkpoints = Checkpoints(pathlib.Path(sys.argv[1]))
state = checkpoints.restore(training.init(task, plan, key, task.reference.levels))
state = devices.replicate(state, mesh)
if state.step == 0:
    state, _ = training.advance(task, plan, state, key, 5, mesh)
    checkpoints.save(5, state)
_, means = jax.jit(lambda state: training.batch_gradient(task, plan.grid, state, key, mesh))(state)
model = build_model(instance("d2-medium-c50-p50"))
policy = CalendarPolicy(order_up_to=np.array([32.0, 22.0]), quantity=44.0)
print(
    json.dumps(
        {
            "devices": mesh.size,
            "step": int(state.step),
            "loss": float(means.loss),
            "gradient": jax.flatten_util.ravel_pytree(means.gradient)[0].tolist(),
            "rollouts": estimates.trial_costs(model, policy, key, 500).tolist(),
            "cycles": estimates.by_cycles(model, policy, key, 0.5).cost,
        }
    )
)
