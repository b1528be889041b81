"""The network that a run trains, and the policy that it starts from: a new one, or `init`."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.config.defaults import policy_keys
from esgrad.config.keys import Config, Origin
from esgrad.config.schema import shown
from esgrad.config.stored import stored_name
from esgrad.errors import InputError
from esgrad.evaluation.dropped import warn_of_dropped
from esgrad.evaluation.fitting import open_policy
from esgrad.policies.file import is_estool, load_policy
from esgrad.policies.module import ModuleNetwork
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy, with_network
from esgrad.policies.protocol import Network
from esgrad.rollout.task import Task
from esgrad.storage import DamagedFileError


def make_network(config: Config, task: Task) -> Network:
    """The built-in MLP or GRU, or the user's module."""
    if config.network is None:
        return task.network(config.hidden, config.recurrent, config.activation)
    if config.recurrent:
        raise InputError("recurrent=true is for the built-in network, not for network=")
    code = config.network, stored_name(config.network), config.network_kwargs
    network = ModuleNetwork.of(*code, task.layout, task.observation_space, task.head.outputs)
    # Frozen weights are no parameters, so they carry over by way of the network.
    for source in filter(None, (config.resume, config.init)):
        with suppress(DamagedFileError):
            path = Path(source)
            if not is_estool(path) and (path.is_file() or (path / "policy.npz").is_file()):
                stored = load_policy(path).network
                if isinstance(stored, ModuleNetwork):
                    return network.taking_over(stored, source)
    return network


def warn_of_what_init_drops(config: Config, task: Task) -> None:
    if config.init is None or "init" not in config.origins or is_estool(Path(config.init)):
        return
    if trained := load_policy(config.init).env:
        given = [name for name, origin in config.origins.items() if origin is not Origin.PRESET]
        warn_of_dropped(trained, Path(config.init), task, given)


def initial_policy(config: Config, task: Task, network: Network) -> Policy:
    """On a resume it only gives the shapes: the checkpoint then replaces its values."""
    normalizer = Normalizer.empty(network.inputs) if config.normalize_obs else None
    if config.init is None or resumes_from_checkpoint(config):
        params = np.zeros(network.size)
        if config.init_gain or config.network is not None:
            params = network.initial(
                stream(config.seed, 0, Purpose.INITIAL_PARAMS), config.init_gain
            )
        return Policy(params, network, task.layout, task.head, normalizer)
    policy = open_policy(Path(config.init), task, config.hidden)
    if isinstance(stored := policy.network, ModuleNetwork):
        if config.network is None or stored.kwargs.keys() - config.network_kwargs.keys():
            raise InputError(f"init={config.init} {stored.needs_code}")
        policy = with_network(policy, network)
    elif config.network is not None:
        raise InputError(f"init={config.init} holds a {stored}, and so needs network=null")
    for name, value in policy_keys(policy).items():
        if name not in ("network", "network_kwargs") and value != getattr(config, name):
            raise InputError(
                f"init={config.init} needs {name}={shown(value)}, and this run has "
                f"{name}={shown(getattr(config, name))}"
            )
    return policy


def resumes_from_checkpoint(config: Config) -> bool:
    return config.resume is not None and any(Path(config.resume).glob("checkpoint*.npz"))
