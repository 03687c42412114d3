# `make install [PREFIX=DIR] [DESTDIR=DIR]`.

PREFIX ?= /usr/local
DESTDIR ?=

.PHONY: install

# Under sudo there is often no cargo, and then what `make` has built is installed. The folders go
# through the environment, so that any character may be in their names.
install: export INSTALL_PREFIX = $(PREFIX)
install: export INSTALL_DESTDIR = $(DESTDIR)
install: $(if $(shell command -v $(CARGO)),all)
	@sh packaging/install.sh $(BUILD) $(VERSION) $(SONAME) $(LIBS:$(BUILD)/%=%)
