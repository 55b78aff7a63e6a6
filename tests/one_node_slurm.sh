#!/usr/bin/env bash
# Usage: one_node_slurm.sh STATE_FOLDER COMMAND...
# Starts a Slurm of one node, and runs the command. Call it as root, in new network, host name, mount and
# process namespaces: nothing then reaches the machine's own network or files, or outlives the script.
set -euo pipefail
[ $$ = 1 ] || { echo "Run this under unshare, as tests/test_slurm.py does." >&2; exit 2; }
state=$1
shift
export PATH="$PATH:/usr/sbin:/sbin"

hostname localhost
ip link set lo up
ip addr add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, Slurm cannot resolve localhost

# The configuration goes to Slurm's default place, since Snakemake's job steps drop SLURM_CONF.
mount -t tmpfs none /etc/slurm
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=/etc/slurm/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
AccountingStorageType=accounting_storage/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation=$state/controller
SlurmdSpoolDir=/etc/slurm/spool
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
mkdir "$state/controller" /etc/slurm/spool
mungekey --create --keyfile "$state/munge.key"
munged --force --socket /etc/slurm/munge.socket --key-file "$state/munge.key" --pid-file "$state/munge.pid" \
    --log-file "$state/munge.log" --seed-file "$state/munge.seed"
slurmctld -D >"$state/controller.log" 2>&1 &
slurmd -D >"$state/node.log" 2>&1 &

for _ in $(seq 60); do
    if [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ]; then
        "$@"
        exit
    fi
    sleep 1
done
tail "$state"/*.log >&2
exit 1
