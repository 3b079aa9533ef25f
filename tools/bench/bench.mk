# The benchmark: make bench [ROWS='zipf loop'] [REPEATS=3] [BENCH_DIR=/var/tmp] [OPTIONS=...]

WORKLOAD := $(BUILD)/bench/workload
REPEATS ?= 3
BENCH_DIR ?= /var/tmp
BENCH = env TEST_BUILD=$(BUILD) $(PYTHON) -Bu tools/bench/bench.py $(ROWS)

.PHONY: bench bench-guest
test-programs: $(WORKLOAD)

$(WORKLOAD): tools/bench/workload.c demos/scramble.h
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(WARNINGS) $(CFLAGS) $< -lm -pthread -o $@

bench:
	@tools/dependencies install build bench
	@$(MAKE) --silent $(PARALLEL) all $(WORKLOAD)
	@$(BENCH) --repeats $(REPEATS) --directory '$(BENCH_DIR)' --options='$(OPTIONS)'

bench-guest:
	@tools/dependencies install build guest
	@$(MAKE) --silent $(WORKLOAD)
	@GUEST_SECONDS=7200 tools/guest/boot $(BENCH) --kernel-swap
