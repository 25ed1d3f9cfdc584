from binomial import Binomial, wald, wilson

import sim

design = Binomial([k / 100 for k in range(1, 51)])
cube = sim.run(design=design, methods=[wald, wilson], n=40, replicates=10_000, out="results/sawtooth.zarr")
print(sim.table(cube, at=[0.05, 0.5], measures=["noncoverage", "length"]))

axes = sim.plot(cube)
axes.set_xlabel("True proportion")
axes.figure.savefig("sawtooth.png")
