# `make demo`: the bank of examples/c/bank.c under each model, and on GCC's libitm.

DEMO_OUT := $(BUILD)/demo
DEMO_CC = $(CC) -std=gnu11 -O2 -Wall -Wextra -pthread

.PHONY: demo-bank
DEMOS += demo-bank

$(DEMO_OUT)/bank: examples/c/bank.c $(HEADERS) | $(BUILD)/lib/libjungle_stm.so
	@mkdir -p $(@D)
	@$(DEMO_CC) $(JUNGLE_CFLAGS) $< $(JUNGLE_LDLIBS) -o $@

# Not every compiler has -fgnu-tm, and the demo goes on without it.
$(DEMO_OUT)/bank-libitm: examples/c/bank.c
	@mkdir -p $(@D)
	@$(DEMO_CC) -DLIBITM -fgnu-tm $< -o $@ 2>$@.log || rm -f $@

demo-bank: $(DEMO_OUT)/bank $(DEMO_OUT)/bank-libitm
	@echo "Two threads transfer money in transactions. A third, without any, pays in and reads."
	@echo
	@$(DEMO_OUT)/bank
	@if test -x $(DEMO_OUT)/bank-libitm; then $(DEMO_OUT)/bank-libitm; \
		else echo "libitm  left out: see $(DEMO_OUT)/bank-libitm.log"; fi
	@echo
	@echo "lost deposit    a transaction overwrote money that had been paid in"
	@echo "dirty read      the third thread saw an overdraft that was never committed"
	@echo "half transfer   it saw a debit, and then did not see the credit"
	@echo "allowed         the model does not forbid it, so it is not counted"
	@echo
	@echo "libitm isolates transactions only from each other. Source: examples/c/bank.c"
