#!/usr/bin/env bash
# Runs a command, as root, beside a one-node Slurm of its own:
#
#     tests/clusters/one_node_slurm.sh srun -n 2 hostname
#
# The daemons live in private namespaces, with no network but the loopback, and end with the command.
# On Debian: apt install slurmctld slurmd slurm-client munge libpmix-dev iproute2
set -euo pipefail
if [ "$$" != 1 ]; then
    exec unshare --net --uts --pid --mount-proc --kill-child "$0" "$@"
fi

# Job numbers start again with every such Slurm, and MPICH names its shared memory after the job. It
# would hang in MPI_Init on what a killed job of the same number has left.
mount -t tmpfs shared-memory /dev/shm

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # With 127.0.0.1 alone, the resolver takes IPv4 to be absent.

home=$(mktemp -d)
trap 'kill -KILL $(jobs -p) 2> /dev/null; wait 2> /dev/null; rm -rf "$home"' EXIT
chmod 755 "$home"
export SLURM_CONF=$home/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=test
SlurmUser=root
SlurmctldHost=localhost(127.0.0.1)
AuthInfo=socket=$home/munge.socket
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SlurmdParameters=config_overrides
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
CONF

mungekey --create --keyfile="$home/munge.key"
munged --force --socket="$home/munge.socket" --key-file="$home/munge.key" \
    --pid-file="$home/munged.pid" --log-file="$home/munged.log" --seed-file="$home/munged.seed"
slurmctld -D > "$home/daemons.log" 2>&1 &
slurmd -D >> "$home/daemons.log" 2>&1 &
for _ in $(seq 100); do
    if [ "$(sinfo --noheader --format=%T 2> /dev/null)" = idle ]; then
        "$@"
        exit
    fi
    sleep 0.3
done
echo "Slurm did not start:" >&2
cat "$home/daemons.log" >&2
exit 1
