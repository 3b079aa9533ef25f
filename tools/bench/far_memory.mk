# The benchmark of --swap-url, on loopback: make bench-far [REPEATS=3] [OPTIONS=...]

.PHONY: bench-far

bench-far:
	@tools/dependencies install build bench
	@$(MAKE) --silent $(PARALLEL) all $(WORKLOAD) $(BARE_FAULT)
	@env TEST_BUILD=$(BUILD) $(PYTHON) -Bu tools/bench/far_memory.py \
		--repeats $(REPEATS) --options='$(OPTIONS)'
