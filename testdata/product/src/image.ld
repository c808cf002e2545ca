/* Both programs: vectors at START, the version 0x100 later, and no writable data. */
ENTRY(reset)

SECTIONS
{
    .vectors START : { KEEP(*(.vectors)) }
    .version START + 0x100 : { KEEP(*(.version)) }
    .text : { *(.text*) *(.rodata*) }
}
