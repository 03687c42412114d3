# The Rust section of the benchmarks.

$(RELEASE)/jungle-bench: FORCE
	@$(CARGO) build --quiet --locked --release -p jungle-bench

$(BUILD)/bench/rust: $(RELEASE)/jungle-bench
	@$(call copy,$<,$@)

bench test-bench: $(BUILD)/bench/rust
