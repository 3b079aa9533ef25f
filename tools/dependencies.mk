# Names any missing package before the first file is compiled.

# For targets that install packages and then build: all cores, unless the user has chosen a number.
PARALLEL = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

$(call objects,tools/main.c $(ARCHIVE_SOURCES)) $(call runtime_objects,runtime): | build/checked

build/checked: tools/packages.txt
	@tools/dependencies check build
	@mkdir -p $(@D) && touch $@
