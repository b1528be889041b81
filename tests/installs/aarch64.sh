#!/usr/bin/env bash
# Installs esgrad for aarch64 Linux, and trains on both engines under QEMU. It takes some minutes.
# It needs Debian or Ubuntu with qemu-user-static, and changes nothing outside a temporary folder.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The distribution's own Python for arm64, unpacked and not installed.
mkdir -p "$work"/{lists/partial,cache/archives/partial,root}
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
    -o APT::Sandbox::User="$(id -un)" -o Dir::State::status=/dev/null
    -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache")
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6
for package in "$work"/cache/archives/*.deb; do dpkg-deb --extract "$package" "$work/root"; done
# Kernels are compiled in a child process, which must run under QEMU too. So this script stands in
# for the interpreter, and gives its own path as sys.executable.
arm_python=$work/root/usr/bin/emulated-python
cat >"$arm_python" <<SCRIPT
#!/bin/sh
exec qemu-aarch64-static -L "$work/root" -0 "$arm_python" "$work/root/usr/bin/python3" "\$@"
SCRIPT
chmod +x "$arm_python"
version=$("$arm_python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')

"${PYTHON:-python3}" -m venv "$work/tools"
"$work/tools/bin/pip" install --quiet uv
"$work/tools/bin/uv" pip install --quiet --python "$work/tools" --target "$work/packages" \
    --python-platform aarch64-manylinux_2_28 --python-version "$version" \
    --constraint constraints.txt --only-binary :all: --no-binary esgrad .

cd "$work"
ESGRAD_CACHE=$work/kernels PYTHONPATH=$work/packages "$arm_python" - <<'PYTHON'
import platform

import esgrad

assert platform.machine() == "aarch64"
for engine in ("compiled", "gymnasium"):
    keys = {"env": "CartPole", "eval_episodes": 8, "final_episodes": 8, "popsize": 32}
    assert esgrad.run(engine=engine, workers=1, **keys).final_return > 450, engine

# The shipped walker was trained on x86-64. It must walk here too, on both engines.
walker = {"env": "BipedalWalker", "init": "walker", "sigma": 0.005, "lr": 0.001, "popsize": 4}
walker |= {"generations": 1, "eval_every": 1, "eval_episodes": 3, "final_episodes": 0}
for engine in ("compiled", "gymnasium"):
    seen = []
    esgrad.run(engine=engine, workers=1, callbacks=lambda p: seen.append(p.metrics), **walker)
    assert seen[0]["return_max"] > 300, (engine, seen)
print("Both engines train on aarch64.")
PYTHON
