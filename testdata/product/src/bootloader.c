/* Starts the application only if its CRC is the one that fwpkg stamped. */
#include "layout.h"

#define SCB_VTOR REGISTER(0xE000ED08u)

static uint32_t crc32(const uint8_t *data, uint32_t length)
{
    uint32_t crc = 0xFFFFFFFFu;
    while (length--) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

void reset(void)
{
    const struct vectors *application = (const struct vectors *)APPLICATION;
    if (crc32((const uint8_t *)APPLICATION, APPLICATION_LENGTH) == APPLICATION_CRC) {
        SCB_VTOR = APPLICATION;
        __asm__ volatile("msr msp, %0; bx %1" : : "r"(application->stack), "r"(application->reset));
    }
    for (;;)
        __asm__ volatile("wfi");
}
