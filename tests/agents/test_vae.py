"""A VAE trains through `surrogate`, with a batch of parameters."""

import pytest
from commands import ROOT, python


def test_the_latents_learn_to_explain_the_bars():
    """A decoder that ignores its latents reaches −11.0 nats, and the data's entropy is 4.5."""
    pytest.importorskip("torch")
    printed = python(ROOT / "agents" / "binary_vae.py", env={"OMP_NUM_THREADS": "1"}).stdout
    assert -6.5 < float(printed.removeprefix("elbo:")) < -4.3
