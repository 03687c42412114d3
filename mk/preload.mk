# The replacement for GCC's libitm.

PRELOAD := $(BUILD)/lib/libjungle_preload.so
LIBS += $(PRELOAD)

$(RELEASE)/libjungle_preload.so: FORCE
	@$(CARGO) build --quiet --locked --release -p jungle-preload

$(PRELOAD): $(RELEASE)/libjungle_preload.so
	@$(call copy,$<,$@)
