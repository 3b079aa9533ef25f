# The benchmark: make bench [ONLY='zipf user-*'] [MECHANISM=user] [REPEATS=3] [BENCH_DIR=/var/tmp]
# [CGROUP=DIR] [OPTIONS=...]. ROWS means the same as ONLY.

WORKLOAD := $(BUILD)/bench/workload
BARE_FAULT := $(BUILD)/bench/bare_fault
REPEATS ?= 3
BENCH_DIR ?= /var/tmp
BENCH = env TEST_BUILD=$(BUILD) $(PYTHON) -Bu tools/bench/bench.py $(patsubst %,'%',$(ONLY) $(ROWS))

.PHONY: bench bench-guest
test-programs: $(WORKLOAD)

$(WORKLOAD): tools/bench/workload.c demos/scramble.h
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(WARNINGS) $(CFLAGS) $< -lm -pthread -o $@

$(BARE_FAULT): tools/bench/bare_fault.c include/kernel.h
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(WARNINGS) $(CFLAGS) $< -pthread -o $@

bench:
	@tools/dependencies install build bench
	@$(MAKE) --silent $(PARALLEL) all $(WORKLOAD) $(BARE_FAULT)
	@$(BENCH) --repeats $(REPEATS) --directory '$(BENCH_DIR)' --options='$(OPTIONS)' \
		$(if $(MECHANISM),--mechanism '$(MECHANISM)') $(if $(CGROUP),--cgroup '$(CGROUP)')

bench-guest:
	@tools/dependencies install build guest bench
	@$(MAKE) --silent $(WORKLOAD)
	@GUEST_SECONDS=7200 bash -o pipefail -c '"$$@" | tee -a $(BUILD)/bench/kernel-swap.txt' - \
		tools/guest/boot $(BENCH) --kernel-swap
