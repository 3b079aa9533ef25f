# Builds and runs the tests. ONLY='word word' keeps the tests whose names hold one of the words.

PYTHON ?= /usr/bin/python3
JOBS ?= 2
FUZZ_SECONDS ?= 10
OPERATIONS ?= 10000000
SEED ?= 1
# With TIER=slow, test-all runs only what `make test` leaves out.
TIER ?= all
# Other .mk files add rounds under other variables: AGAIN += --again 'NAME=VALUE test_x test_y.Class'
AGAIN +=
LINK_LIBUPAGER = $(SANITIZE) -L$(BUILD)/lib -lupager \
	-Wl,-rpath,'$$ORIGIN/../../lib:$$ORIGIN/../lib'
RUN_TESTS = TEST_BUILD=$(BUILD) $(PYTHON) -B tests/run.py --jobs $(JOBS) --only '$(ONLY)'
RUN_IN_GUEST = tools/guest/boot env TEST_SLOWNESS=5 $(RUN_TESTS) --jobs 1

UNIT_SOURCES := $(wildcard tests/unit/*_test.c)
UNIT_SUPPORT := $(call objects,$(filter-out $(UNIT_SOURCES),$(wildcard tests/unit/*.c)))
UNIT_TESTS := $(UNIT_SOURCES:%.c=$(BUILD)/%)
SYSTEM_TESTS := $(sort $(wildcard tests/system/test_*.py))
BROWSER_TESTS := $(sort $(wildcard tests/browser/test_*.py))
GUEST_TESTS := $(sort $(wildcard tests/guest/test_*.py))
TEST_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/programs/*.c))
GUEST_PROGRAMS := $(patsubst %,$(BUILD)/tests/programs/%-half, \
	fork_copy_on_write protection_faults lock_resident system_calls)
FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/*.c))

.PHONY: test test-all test-unit test-system test-sanitized test-browser test-guest test-old-kernel
.PHONY: test-programs injectable soak fuzz run-fuzzers

# Other .mk files add what their system tests need as prerequisites of this.
test-programs: all $(TEST_PROGRAMS) $(filter $(BUILD)/tests/unit/library_%,$(UNIT_TESTS))

# Failures can be injected only into a variant, and every variant has that seam.
injectable:
	@$(if $(VARIANT),,$(MAKE) --no-print-directory VARIANT=debug CFLAGS='-O1 -g' all)

test:
	@tools/dependencies install build test
	@$(MAKE) --silent $(PARALLEL) test-programs $(UNIT_TESTS)
	@$(RUN_TESTS) --tier quick $(AGAIN) $(UNIT_TESTS) $(SYSTEM_TESTS)

test-all:
	@tools/dependencies install build test test-all
	@$(MAKE) --silent $(PARALLEL) test-programs injectable $(UNIT_TESTS)
	@$(RUN_TESTS) --tier $(TIER) $(AGAIN) $(UNIT_TESTS) $(SYSTEM_TESTS)

test-unit: all $(UNIT_TESTS)
	@$(RUN_TESTS) $(UNIT_TESTS)

test-system: test-programs injectable
	@$(RUN_TESTS) --tier $(TIER) $(AGAIN) $(SYSTEM_TESTS)

# For VARIANT=asan or tsan: the unit tests, and the system tests that work the daemon hardest.
test-sanitized: all $(UNIT_TESTS) \
		$(addprefix $(BUILD)/tests/programs/,churn large_bss model_check obey outrun_stream)
	@$(RUN_TESTS) $(UNIT_TESTS) $(addprefix tests/system/test_,failures.py model_check.py porter.py)

test-guest:
	@tools/dependencies install build guest
	@$(MAKE) --silent $(PARALLEL) test-programs $(GUEST_PROGRAMS) tarball
	@$(RUN_IN_GUEST) $(GUEST_TESTS)

test-old-kernel:
	@tools/dependencies install build guest
	@$(MAKE) --silent $(PARALLEL) test-programs $(GUEST_PROGRAMS)
	@GUEST_KERNEL=linux-image-amd64 $(RUN_IN_GUEST) tests/guest/old_kernel.py

soak: test-programs
	@MODEL_OPERATIONS=$(OPERATIONS) MODEL_SEED=$(SEED) $(RUN_TESTS) tests/system/test_model_check.py

test-browser:
	@tools/dependencies install build browser
	@$(MAKE) --silent $(PARALLEL) test-programs
	@$(RUN_TESTS) $(BROWSER_TESTS)

$(UNIT_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(UNIT_SUPPORT) $(ARCHIVE)
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) $(CFLAGS) $(LDFLAGS) $^ $(shell pkg-config --libs check) $(LIBRARY_LIBS) -o $@

# These stand for users' programs, so no variant sanitizes them. One named library_* links libupager.
$(BUILD)/tests/programs/%: tests/programs/%.c $(wildcard tests/programs/*.h)
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(WARNINGS) $(CFLAGS) $< -pthread $(PROGRAM_FLAGS) -o $@

# Half the size, for half the limit, because emulation makes every fault dear.
$(BUILD)/tests/programs/%-half: tests/programs/%.c $(wildcard tests/programs/*.h)
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(WARNINGS) $(CFLAGS) '-DBIG=(32 * MIB)' $< -pthread -o $@

$(BUILD)/tests/programs/plugin $(BUILD)/tests/programs/early_plugin: private PROGRAM_FLAGS = -shared -fPIC
$(BUILD)/tests/programs/registered_buffers: private PROGRAM_FLAGS = -luring
$(BUILD)/tests/programs/exec_from_handler: private PROGRAM_FLAGS = -Wl,-z,now
$(BUILD)/tests/programs/static_binary: private PROGRAM_FLAGS = -static

LIBRARY_PROGRAMS := $(filter $(BUILD)/tests/programs/library_%,$(TEST_PROGRAMS))
$(LIBRARY_PROGRAMS): $(LIBRARY)
$(LIBRARY_PROGRAMS): private PROGRAM_FLAGS = $(LINK_LIBUPAGER)

fuzz:
	@tools/dependencies install build fuzz
	@$(MAKE) --silent $(PARALLEL) run-fuzzers VARIANT=fuzz CC=clang \
		SANITIZE='-fsanitize=fuzzer-no-link $(SANITIZE_asan)'

$(FUZZERS): $(BUILD)/%: $(BUILD)/obj/%.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) -fsanitize=fuzzer $(CFLAGS) $(LDFLAGS) $^ $(LIBRARY_LIBS) -o $@

run-fuzzers: $(FUZZERS)
	@tests/fuzz/run $(FUZZ_SECONDS) $(foreach path,$^,$(if $(ONLY),$(filter \
		$(addprefix %/,$(ONLY)),$(path)),$(path)))

$(BUILD)/tests/programs/submit_badly: pager/broker/submission.h pager/engine/settings.h
