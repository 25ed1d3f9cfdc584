# The settings that every experiment starts from. docs/configs.md describes each in full.

title: null         # the heading of the report
description: null   # the aims of the study, with which the report begins
study: coverage     # the kind of study: coverage, bandwidth or consistency
methods: []         # names from the group method/, all applied to the same samples
method: {}          # changes to single methods, such as method.sen_xu.bandwidth=0.3
scores: null        # functions that judge each result, such as {fdp: {_target_: my_file.fdp}}
n: 1000             # sample size, or a list of them
replicates: 1000    # samples per scenario
bootstraps: 1000    # resamples per interval
level: 0.95
null_value: null    # the value that tests compare with: a number, or one per estimand
alpha: null         # the significance level of tests; null means 1 − level
grid: null          # a list, or {start, stop, step or points}; null means the design's own grid
kernel: null        # null means triweight, or Epanechnikov for the Cox model
bandwidth: null     # a number, a list or a rule; null means the model's own rule
seed: 1
sweep: {}           # further dimensions of the cube, such as {level: [0.9, 0.95]}
scenarios: []       # chosen combinations of settings, such as [{n: 20, level: 0.9}, {n: 80, level: 0.99}]

replicate_timeout: null  # stop a method's call after this long, such as 60s, and record it as failed
unchecked: []       # methods, or `design`, that may give a different result when a replicate is repeated
on_error: record    # record failures and go on; or raise, which stops at the first exception (needs cluster=serial)

target_mcse: null   # stop a scenario when the largest Monte Carlo standard error of its non-coverage is this small;
                    # or set a target for another measure, such as {bias: 0.01}
vary: null          # search for the value of one key that reaches `target`, such as {n: [5, 200]}
target: null        # such as {rejection: 0.8}
worst: null         # or search for the largest value of this rate, such as noncoverage
within: null        # the wanted half-width of a search's 95% limits
shard: null         # compute only a share of the replicates, such as 3/100; `covsim merge` joins the shares
time_limit: null    # stop cleanly after this long, such as 8h
files: []           # data files to save in the store with the code, such as [cohort.csv]
max_saved: null     # the limit on the total size of the saved code and files; null means 100MB
labels: {}          # what tables and figures show for a key, method or measure, such as {sen_xu: Sen-Xu}
out: null           # null means results/<experiment>.zarr
