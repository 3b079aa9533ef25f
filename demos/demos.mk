# make demo: runs a Python job and the demos, each in a fraction of the memory that it uses.

DEMOS := $(patsubst %.c,$(BUILD)/%,$(filter-out demos/demo.c,$(sort $(wildcard demos/*.c))))

.PHONY: demo
test-programs: $(DEMOS)

demo:
	@tools/dependencies install build demo
	@$(MAKE) --silent $(PARALLEL) all $(DEMOS)
	@demos/run $(COMMAND) $(DEMOS)

$(DEMOS): $(BUILD)/%: %.c demos/demo.c $(wildcard demos/*.h) $(LIBRARY)
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(WARNINGS) $(CFLAGS) $(filter %.c,$^) $(LINK_LIBUPAGER) -o $@
