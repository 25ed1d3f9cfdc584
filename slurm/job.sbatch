#!/bin/bash
{#- The template of driver and worker jobs. Every value arrives already quoted. #}
{% for directive in directives -%}
#SBATCH {{ directive }}
{% endfor %}
# Slurm's walltime warning would kill this shell; the driver installs its own handler.
trap '' USR1
export COVSIM_JOB_STARTED=$(date +%s)
{% for line in setup %}
{{ line }}
{%- endfor %}

cd {{ folder }} || exit 2
exec {{ command }}
