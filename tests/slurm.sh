#!/usr/bin/env bash
# A sweep and a two-rank DDP job on a private one-node Slurm, on loopback. Run as root, with
# Debian's slurmd, slurmctld, slurm-client and munge installed.
set -euo pipefail
train="$(cd "$(dirname "$0")/.." && pwd)/train.py"
for tool in munged slurmctld slurmd sbatch; do
  command -v $tool >/dev/null || { echo "$tool is missing: apt-get install slurmd slurmctld slurm-client munge"; exit 2; }
done
home=$(mktemp -d) && chmod 755 "$home" && cd "$home" && mkdir state spool
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$home"' EXIT
port() { "$PYTHON" -c "import socket; s = socket.socket(); s.bind(('127.0.0.1', 0)); print(s.getsockname()[1])"; }
node=$(hostname -s)
export SLURM_CONF=$home/slurm.conf MASTER_ADDR=127.0.0.1 MASTER_PORT=$(port) GLOO_SOCKET_IFNAME=lo
cat > slurm.conf <<END
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=$(port)
SlurmdPort=$(port)
SlurmUser=root
AuthInfo=socket=$home/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
ReturnToService=2
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
GresTypes=gpu
NodeName=$node NodeAddr=127.0.0.1 CPUs=8 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES State=UP
END
# Two pretend cards, so that the launcher's request for a GPU has to be met.
printf 'Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n' > gres.conf
head -c 1024 /dev/urandom > munge.key && chmod 600 munge.key
munged -F -f --key-file="$home/munge.key" --socket="$home/munge.socket" --pid-file="$home/munge.pid" \
  --seed-file="$home/munge.seed" 2> munge.log &
sleep 1
slurmctld -D > slurmctld.log 2>&1 &
slurmd -D > slurmd.log 2>&1 &
for _ in $(seq 30); do sinfo -h -o %T 2>/dev/null | grep -qx idle && break; sleep 1; done
sinfo -h -o %T | grep -qx idle || { tail ./*.log; exit 1; }

small=(data.n=25 data.samples=400 trainer.max_epochs=2 trainer.accelerator=cpu progress=false)
timeout 300 "$PYTHON" "$train" -m seed=0,1 "${small[@]}" hydra/launcher=slurm hydra.sweep.dir=sweep
grep -q -- '--gpus-per-node=1' sweep/.submitit/*/*submission.sh
timeout 300 srun --ntasks-per-node=2 "$PYTHON" "$train" "${small[@]}" trainer.devices=2 hydra.run.dir=ddp
if srun --ntasks=1 "$PYTHON" "$train" "${small[@]}" trainer.devices=2 hydra.run.dir=lone 2> lone.log; then
  echo "One task was taken for two."; exit 1
fi
grep -q 'and 1 were started' lone.log
test "$(grep -l '"status": "finished"' sweep/[01]/result.json ddp/result.json | wc -l)" = 3
echo "The sweep and the two-rank job finished on Slurm."
