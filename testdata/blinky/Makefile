# The built images are checked in, so this is needed only after changing the source.
CC     = arm-none-eabi-gcc
CFLAGS = -mcpu=cortex-m3 -mthumb -std=gnu11 -ffreestanding -Wall -Wextra -Werror
# Debug information would name this folder and the compiler's.
CFLAGS += -ffile-prefix-map="$(CURDIR)"=. -ffile-prefix-map="$(shell $(CC) -print-file-name=include)"=include
LFLAGS = -nostdlib -T blinky.ld -Wl,--nmagic,--build-id=none

debug_FLAGS   = -Og -g
release_FLAGS = -Os

all: build/debug/blinky.elf build/release/blinky.elf

build/%/blinky.elf: blinky.c blinky.ld Makefile
	mkdir -p $(@D)
	$(CC) $(CFLAGS) $($*_FLAGS) -DVARIANT='"$*"' $(LFLAGS) -o $@ blinky.c
	chmod a-x $@

.PHONY: all
