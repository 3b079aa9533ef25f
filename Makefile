# Builds upager into build/. Tests, demos and packaging add their own targets from their folders.
#
#   make VARIANT=debug|asan|tsan    builds with invariant checks or sanitizers into build/VARIANT

VARIANT ?=
BUILD := build$(if $(VARIANT),/$(VARIANT))
VERSION := $(shell sed -n 's/^\#define UPAGER_VERSION "\(.*\)"/\1/p' include/upager.h)
SONAME := libupager.so.$(firstword $(subst ., ,$(VERSION)))

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes $(if $(WERROR),-Werror)
LANGUAGE := -std=gnu17 -D_GNU_SOURCE -I. -Iinclude $(if $(VARIANT),-DUPAGER_DEBUG)
SANITIZE_asan := -fsanitize=address,undefined -fno-sanitize-recover=all
SANITIZE_tsan := -fsanitize=thread
SANITIZE := $(SANITIZE_$(VARIANT))
# The flag, if the compiler knows it.
if_known = $(shell $(CC) $(1) -E -x c /dev/null >/dev/null 2>&1 && echo $(1))
COMPILE = $(CC) $(LANGUAGE) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP

LIBRARIES := libuv liblz4 libzstd libxxhash liburing jansson zlib ncursesw libdw libunwind-ptrace \
	hiredis libsodium
LIBRARY_CFLAGS = $(patsubst -I%,-isystem %,$(shell pkg-config --cflags-only-I $(LIBRARIES)))
LIBRARY_LIBS = -Wl,--as-needed $(shell pkg-config --libs $(LIBRARIES)) -lm -pthread

sources = $(sort $(shell find $(1) -name '*.c' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
runtime_objects = $(patsubst %.c,$(BUILD)/pic/%.o,$(call sources,$(1)))

# Everything but main, so that unit tests and fuzzers link what the command links.
ARCHIVE := $(BUILD)/obj/upager.a
ARCHIVE_SOURCES := $(filter-out tools/main.c tools/bench/%,$(call sources,pager tools))
COMMAND := $(BUILD)/bin/upager
PORTABLE_COMMAND := $(BUILD)/portable/upager
SHIM := $(BUILD)/lib/libupager-preload.so
LIBRARY := $(BUILD)/lib/libupager.so

.PHONY: all clean
all: $(COMMAND) $(SHIM) $(LIBRARY)

# libc copies a page in the way that suits the processor. The compiler's own way is slower.
TUNING := $(call if_known,-mstringop-strategy=libcall)

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) $(TUNING) $(SANITIZE) $(LIBRARY_CFLAGS) -c $< -o $@

# The runtime lives in other people's programs, so it is never sanitized. Its agent has no
# thread-local storage and may call nothing in libc, not even a memset that the compiler thought of.
RUNTIME_CFLAGS := -fPIC -fno-stack-protector -U_FORTIFY_SOURCE -fno-delete-null-pointer-checks \
	$(call if_known,-fno-tree-loop-distribute-patterns)
RUNTIME_LINK = $(CC) -shared $(CFLAGS) $(LDFLAGS) -Wl,-z,defs -Wl,-z,now

$(BUILD)/pic/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) $(RUNTIME_CFLAGS) $(if $(findstring /library/,$<),,-fvisibility=hidden) -c $< -o $@

$(SHIM): $(call runtime_objects,runtime/common runtime/gate runtime/shim)
	@mkdir -p $(@D)
	$(RUNTIME_LINK) -Wl,-Bsymbolic-functions -Wl,-z,noseparate-code \
		-Wl,-z,start-stop-visibility=hidden $^ -o $@

$(BUILD)/lib/$(SONAME): $(call runtime_objects,runtime/common runtime/library) runtime/library/exports.map
	@mkdir -p $(@D)
	$(RUNTIME_LINK) -Wl,-soname,$(SONAME) -Wl,--version-script=$(filter %.map,$^) \
		$(filter %.o,$^) -o $@

$(LIBRARY): $(BUILD)/lib/$(SONAME)
	ln -sf $(SONAME) $@

$(ARCHIVE): $(call objects,$(ARCHIVE_SOURCES)) $(call runtime_objects,runtime/common runtime/library)
	@rm -f $@
	$(AR) rcs $@ $^

$(COMMAND) $(PORTABLE_COMMAND): $(call objects,tools/main.c) $(ARCHIVE)
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) $(CFLAGS) $(LDFLAGS) -Wl,--export-dynamic-symbol=upager_is_the_pager \
		$^ $(LIBRARY_LIBS) -o $@

clean:
	rm -rf build

-include $(sort $(wildcard demos/*.mk packaging/*.mk tests/*.mk tools/*.mk tools/*/*.mk))
-include $(shell find $(BUILD)/obj $(BUILD)/pic -name '*.d' 2>/dev/null)
