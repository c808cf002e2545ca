# The built images are checked in, so this is needed only after changing src/.
FLAGS = -mcpu=cortex-m3 -mthumb -Os -ffreestanding -nostdlib -Wall -Wextra -Werror

bootloader_START  = 0x08000000
application_START = 0x08002000

all: build/bootloader.hex build/application.hex

build/%.hex: src/%.c src/layout.h src/image.ld Makefile
	arm-none-eabi-gcc $(FLAGS) -Wl,--nmagic,--defsym=START=$($*_START) -T src/image.ld -o build/$*.elf $<
	arm-none-eabi-objcopy -O ihex build/$*.elf build/$*.crlf
	tr -d '\r' < build/$*.crlf > $@
	rm build/$*.elf build/$*.crlf

.PHONY: all
