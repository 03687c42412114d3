# `make` builds the libraries and the command into build/. The other targets:
#   demo, test, lint, soak, bench, wheel, install [PREFIX=DIR] [DESTDIR=DIR], header, clean

BUILD := build
CARGO ?= cargo
PYTHON ?= python3
CARGO_TARGET_DIR ?= target
RELEASE := $(CARGO_TARGET_DIR)/release
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
SONAME := libjungle_stm.so.1

CWARN := -Wall -Wextra -Werror
HEADERS := $(wildcard include/*)
JUNGLE_CFLAGS := -Iinclude -pthread
JUNGLE_LDLIBS := -L$(BUILD)/lib -ljungle_stm -Wl,-rpath,$(abspath $(BUILD)/lib)
LIBS := $(BUILD)/lib/libjungle_stm.so $(BUILD)/lib/libjungle_stm.a

# Each part adds its own targets to these.
TESTS := test-rust test-bench
LINTS := lint-rust
DEMOS :=

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.PHONY: all demo test lint header clean test-rust lint-rust FORCE

# Cargo knows what is stale, so it is always asked: each rule that runs it depends on this.
FORCE:
	@command -v $(CARGO) >/dev/null || \
		{ printf 'error: cannot find %s\n  install Rust, and put it on the PATH\n' '$(CARGO)' >&2; exit 1; }
	@test -d $(RELEASE) || echo "Building Jungle, which takes a minute or two the first time..."

# A file is copied only if it has changed.
copy = mkdir -p $(dir $(2)) && { cmp -s $(1) $(2) || { rm -f $(2) && cp $(1) $(2); }; }

$(RELEASE)/libjungle_capi.so: FORCE
	@$(CARGO) build --quiet --locked --release -p jungle-capi

$(BUILD)/lib/$(SONAME): $(RELEASE)/libjungle_capi.so
	@$(call copy,$<,$@)

$(BUILD)/lib/libjungle_stm.so: $(BUILD)/lib/$(SONAME)
	@ln -sf $(SONAME) $@

$(BUILD)/lib/libjungle_stm.a: $(RELEASE)/libjungle_capi.so
	@$(call copy,$(RELEASE)/libjungle_capi.a,$@)

$(RELEASE)/jungle: FORCE
	@$(CARGO) build --quiet --locked --release -p jungle-cli

$(BUILD)/bin/jungle: $(RELEASE)/jungle
	@$(call copy,$<,$@)

include $(sort $(wildcard mk/*.mk)) bench/bench.mk

all: $(LIBS) $(BUILD)/bin/jungle
demo: $(DEMOS)
lint: $(LINTS)
test: lint $(TESTS)

test-rust:
	$(CARGO) test --locked --workspace

lint-rust:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings

header:
	JUNGLE_WRITE_HEADER=1 $(CARGO) test --quiet -p jungle-capi --test header

clean:
	rm -rf $(BUILD) $(CARGO_TARGET_DIR)
