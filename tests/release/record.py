"""Record what a release stores, so that test_release.py can open it in every later version.

Run it from the root of that release's checkout, so that it imports that release:

    PYTHONPATH=. python path/to/record.py path/to/tests/release/VERSION
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.io
import yaml

import lqcore as lq

# These policies do not magnify round-off, so their numbers are the same on every processor.
STEADY = ["RBMLE", "ARBMLE", "IP", "RCE", "CE", "Oracle", "CEC-PE", "TSAC", "IR-LQR", "SparseRB"]
STEADY += ["Fixed", "SteadyRB", "GuardedCE", "ScaledRB"]


def results(folder):
    for name, system in lq.EXAMPLES.items():
        lq.save_result(lq.compare(system, STEADY, 3, 7, times=[100, 500]), folder / f"{name}.nc")

    class Mine(lq.CE):
        pass

    cart = lq.load_system("book/cart.yaml")
    lq.save_result(lq.compare(cart, [Mine(period=50)], 2, times=[500]), folder / "own-policy.nc")

    # Every optional field of a result.
    policies = [lq.ARBMLE(guard=True, starts=2), lq.TS(uniform=True, scale=0.01), lq.IRLQR(kicks=3)]
    result = lq.compare(noisy(cart), policies, 2, settings=lq.Settings(warmup_std=[2]), times=[500])
    lq.save_result(result, folder / "options.nc")

    # A plant in SI units, as typed and normalised.
    bearing = lq.load_system("lqbook/bearing.yaml")
    for name, plant in {"bearing": bearing, "normalised": bearing.normalised()}.items():
        with warnings.catch_warnings(action="ignore"):
            result = lq.compare(plant, ["ARBMLE", "CE", "Fixed", "ScaledRB"], 3, times=[100, 500])
        lq.save_result(result, folder / f"{name}.nc")


def noisy(cart):
    return lq.System(cart.A, cart.B, cart.Q, cart.R, "noisy", W=[[1, 0.5], [0.5, 2]])


def system_files(folder):
    cart = lq.load_system("book/cart.yaml")
    fields = cart.to_dict()
    (folder / "cart.json").write_text(json.dumps(fields))
    (folder / "cart.yaml").write_text(yaml.safe_dump(fields))
    np.savez(folder / "cart.npz", **fields)
    scipy.io.savemat(folder / "cart.mat", fields)
    (folder / "noisy.json").write_text(json.dumps(noisy(cart).to_dict()))

    # A discrete plant whose A could be taken for a continuous one's.
    fields = lq.EXAMPLES["not_controllable"].to_dict()
    (folder / "not_controllable.json").write_text(json.dumps(fields))
    (folder / "not_controllable.yaml").write_text(yaml.safe_dump(fields))
    np.savez(folder / "not_controllable.npz", **fields)
    scipy.io.savemat(folder / "not_controllable.mat", fields)


def controllers(folder):
    """Controllers that were saved in mid-run, each with the states and inputs that came next."""
    settings, cases = lq.Settings(c=10, noise_bound=0.1, initial_gain="none"), []
    policies = {**lq.POLICIES, "Oracle": lq.Oracle(theta=[[0.9], [0.5]])}
    # One is in its warm-up, and one has noticed that its input acts a step late. The rest learn.
    saved_at = [("ARBMLE", 30, 0), (lq.CE(guard=True), 90, 1)]
    saved_at += [(policy, 90, 0) for policy in policies.values()]
    for policy, steps, delayed in saved_at:
        controller, rng = lq.Controller(1, 1, policy, settings), np.random.default_rng(0)
        states, inputs = [0.0], [0.0]
        for t in range(steps + 60):
            if t == steps:
                saved = pickle.dumps(controller)
            with warnings.catch_warnings(action="ignore"):
                inputs.append(controller.step(states[-1]).item())
            states.append(0.9 * states[-1] + 0.5 * inputs[-1 - delayed] + 0.1 * rng.normal())
        cases.append((saved, states[steps:-1], inputs[steps + 1 :]))
    (folder / "controllers.pickle").write_bytes(pickle.dumps(cases))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    for record in (results, system_files, controllers):
        record(folder)
