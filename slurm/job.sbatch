#!/bin/bash
{#- The template of all of covsim's jobs. Every value arrives already quoted. #}
{% for directive in directives -%}
#SBATCH {{ directive }}
{% endfor %}
# Slurm's walltime warning would kill this shell; covsim installs its own handler.
trap '' USR1
export COVSIM_JOB_STARTED=$(date +%s)
{%- if max_requeues is not none %}

# If this job ends before covsim can requeue it, this shell requeues it. That needs only Slurm's commands.
covsim_requeue() {
    local status=$? job=$SLURM_JOB_ID turns=$((${COVSIM_TURNS:-0} + ${SLURM_RESTART_COUNT:-0}))
    local state reason preempted started restarts rest try
    set +eu; trap '' TERM; trap - EXIT
    unset "${!SQUEUE_@}"
    [ -z "$SLURM_ARRAY_TASK_ID" ] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    for try in 1 2 3; do
        IFS='|' read -r state reason preempted started restarts rest < <(timeout 6 squeue --all -h -t all -j "$job" \
            -O 'State:|,Reason:|,PreemptTime:|,StartTime:|,RestartCnt:|') && break
        sleep 1
    done
    [ "${restarts:-0}" -le "${SLURM_RESTART_COUNT:-0}" ] || exit "$status"  # Slurm has requeued it
    case $state in
        PREEMPTED | TIMEOUT) ;;
        COMPLETING | CANCELLED)
            [[ $reason = TimeLimit || ($preempted = [0-9]* && ! $preempted < $started) ]] || exit "$status" ;;
        '') [ "$status" != 143 ] || exit "$status" ;;  # it may have been cancelled
    esac
    echo "covsim: job $job has ended with status $status on $SLURMD_NODENAME, after $turns of at most {{ max_requeues }} requeues."
    [ "$turns" -lt {{ max_requeues }} ] || { echo "covsim: Not requeueing. See the errors above, and check cluster.setup."; exit "$status"; }
    echo "covsim: Requeueing it."
    local avoided=
    if [ "$status" != 143 ] && [ "$status" != {{ again }} ]; then  # exclude this node, unless no other node could run the job
        avoided=$SLURMD_NODENAME,$(timeout 6 squeue --all -h -j "$job" -o %x)
        timeout 6 sbatch --test-only --exclude="${avoided%,}" "$0" > /dev/null 2>&1 || avoided=
    fi
    for try in 1 2 3; do timeout 6 scontrol requeue "$job" && break; sleep 1; done
    # Only a requeued job can be changed. Slurm is now signalling this job's commands, so the first try may be ended.
    for try in 1 2 3; do [ -z "$avoided" ] || timeout 6 scontrol update job="$job" ExcNodeList="${avoided%,}" && break; done
    exit "$status"
}
trap covsim_requeue EXIT
trap 'exit 143' TERM
{%- endif %}
{% for line in setup %}
{{ line }}
{%- endfor %}

cd {{ folder }} || exit 1
{%- if max_requeues is none %}
exec {{ command }}
{%- else %}
set +e
COVSIM_SHELL=$$ {{ command }} &
covsim=$!
trap 'kill -TERM $covsim 2> /dev/null' TERM
trap 'kill -USR1 $covsim 2> /dev/null' USR1
while wait $covsim; status=$?; kill -0 $covsim 2> /dev/null; do :; done
wait $covsim 2> /dev/null; last=$?; [ $last = 127 ] || status=$last
case $status in 0 | 2 | 3) trap - EXIT ;; *) trap covsim_requeue EXIT ;; esac
exit $status
{%- endif %}
