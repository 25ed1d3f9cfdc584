# The settings that every experiment starts from. docs/configs.md describes each in full.

study: coverage     # the kind of study: coverage, bandwidth or consistency
methods: []         # names from the group method/, all applied to the same samples
method: {}          # changes to single methods, as method.sen_xu.bandwidth=0.3
scores: null        # functions that judge each result, as {fdp: {_target_: my_file.fdp}}
n: 1000             # sample size, or a list of them
replicates: 1000    # samples per scenario
bootstraps: 1000    # resamples per interval
level: 0.95
grid: null          # a list, or {start, stop, step or points}; null is the design's own grid
kernel: null        # null is triweight, or Epanechnikov for the Cox model
bandwidth: null     # a number, a list or a rule; null is the model's own rule
seed: 1
sweep: {}           # further dimensions of the cube, as {level: [0.9, 0.95]}
scenarios: []       # a list that is no full product, as [{n: 20, level: 0.9}, {n: 80, level: 0.99}]

replicate_timeout: null  # end a method's call after this long, as 60s, and record it as failed
unchecked: []       # methods, or `design`, that are meant to give another result each time
on_error: record    # or, with cluster=serial, raise: stop at a method's first exception

target_mcse: null   # stop a scenario once its worst non-coverage standard error is this small; or {bias: 0.01}
shard: null         # compute only a share of the replicates, as 3/100; `covsim merge` joins the shares
time_limit: null    # stop cleanly after this long, as 8h
files: []           # data files to save in the store with the code, as [cohort.csv]
max_saved: null     # the limit on the size of all that is saved; null is 100MB
labels: {}          # what tables and figures show for a key, method or measure, as {sen_xu: Sen-Xu}
out: null           # null is results/<experiment>.zarr
