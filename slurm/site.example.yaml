# What the worker jobs ask SLURM for. Every key is optional. The same keys work in
# ~/.config/dask/jobqueue.yaml; this file wins where both give one.
jobqueue:
  slurm:
    # queue: compute           # the partition
    # account: my-project
    cores: 4                   # for each worker job
    memory: 2GB                # for each worker job
    walltime: "00:30:00"       # a job that reaches it is replaced
    # interface: ib0           # a network that the driver's and the workers' nodes share

    # Shell lines that run before each worker starts.
    # job-script-prologue:
    #   - module load python/3.12

    # More #SBATCH lines.
    # job-extra-directives:
    #   - --qos=normal

    # #SBATCH lines to leave out, where the site forbids them.
    # job-directives-skip: [--mem, --cpus-per-task]

    # log-directory: /scratch/logs            # default: OUT.zarr.work/logs
    # shared-temp-directory: /scratch/keys    # for the TLS keys; default: OUT.zarr.work

crouzeix:
  jobs: 2                      # worker jobs to keep queued or running
  # least-work: 1m             # no job is submitted for less work a core; default 10s
  # patience: 2m               # before a worker counts as stuck; default 30s
  # tls: false                 # then anyone who reaches the scheduler can run code as you
