/* These addresses are the regions of fwpkg.json. */
MEMORY
{
    APP (rx) : ORIGIN = 0x08000000, LENGTH = 8K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 8K /* of 20K; QEMU's STM32F100 has no more */
}

app_start     = ORIGIN(APP);
app_end       = ORIGIN(APP) + LENGTH(APP);
image_crc     = app_end;
serial_number = 0x0800FC00;
calibration   = 0x0800FE00; /* in the serial number's page, which flashing erases */
stack_top     = ORIGIN(RAM) + LENGTH(RAM);

ENTRY(reset)

SECTIONS
{
    .vectors : { KEEP(*(.vectors)) } > APP
    .fw_version ORIGIN(APP) + 0x200 (READONLY) : { KEEP(*(.fw_version)) } > APP
    .text : { *(.text*) *(.rodata*) } > APP
    .variables : { *(.data*) *(.bss*) } > RAM
    /DISCARD/ : { *(.comment) }
}

ASSERT(SIZEOF(.variables) == 0, "variables need start-up code, and blinky has none")
