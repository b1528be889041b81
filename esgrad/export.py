"""Write a policy as an ONNX file, which runs without esgrad.

    python -m esgrad.export RUN_OR_POLICY_FILE out=policy.onnx

Its input is `observation`, float32 of the shape (n, ...), and its output is `action`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from esgrad import checks, storage
from esgrad.config.schema import key, keywords, optional, parse_keys, path, text
from esgrad.errors import InputError
from esgrad.evaluation.fitting import runnable_policy
from esgrad.parallel.world import World
from esgrad.terminal.command import run_command

__all__ = ["main"]


# fmt: off
@dataclass(frozen=True)
class ExportConfig:
    out: str | None = key(None, optional(path), "the .onnx file to write")
    network: str | None = key(None, optional(text),
        "the code of a PyTorch module; null: what a run folder's config.yaml names")
    network_kwargs: dict[str, Any] = key({}, keywords,
        "arguments for that module, over those of training")
# fmt: on


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_export, __doc__, [ExportConfig], argv)


def _export(paths: list[str], keys: dict[str, Any], _: World) -> None:
    config = ExportConfig(**parse_keys(ExportConfig, keys))
    if len(paths) != 1:
        raise InputError(f"give one run folder or policy file, got {paths or 'none'}")
    out = Path(config.out or "")
    if out.suffix.lower() != ".onnx" or out.is_dir() or not out.parent.is_dir():
        raise InputError(f"out must be an .onnx file in a folder that exists, got {config.out}")
    try:
        from esgrad.policies.onnx_model import CHECKED_ROWS, checked_difference, onnx_model
    except ImportError as error:
        raise InputError(
            f"export needs ONNX: pip install onnx onnxruntime onnxscript ({error})"
        ) from None
    source = checks.path("the policy", paths[0])
    policy = runnable_policy(source, config.network, config.network_kwargs)
    model = onnx_model(policy)
    difference = checked_difference(policy, model)
    with storage.replacing(out) as file:
        file.write(model)
    print(
        f"Wrote {out}. On {CHECKED_ROWS} random observations, its actions in ONNX Runtime differ "
        f"from the policy's by at most {difference:.1g}."
    )


if __name__ == "__main__":
    raise SystemExit(main())
