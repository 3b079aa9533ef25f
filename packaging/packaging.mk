# make install, make uninstall and make deb.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
PACKAGING = $(foreach name,PREFIX LIBDIR DESTDIR VERSION BUILD,$(name)='$(subst ','\'',$($(name)))')

.PHONY: install uninstall deb

install: all
	@$(PACKAGING) packaging/install

uninstall:
	@$(PACKAGING) packaging/install --undo

deb:
	@tools/dependencies install build deb
	@$(MAKE) --silent $(PARALLEL) all
	@$(PACKAGING) packaging/debian/package '$(or $(DEB_DIR),$(BUILD))'
