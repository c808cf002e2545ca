/* Where the three packages lie. The JSON files beside this folder say the same. */
#include <stdint.h>

#define APPLICATION        0x08002000u
#define APPLICATION_LENGTH 0x2000u
#define APPLICATION_CRC    (*(const uint32_t *)0x08004000u)
#define SETTINGS           ((const struct settings *)0x0800F800u)
#define STACK_TOP          0x20002000u

#define REGISTER(address) (*(volatile uint32_t *)(address))

struct settings {
    char serial[16];
    uint16_t setpoint; /* tenths of a degree Celsius */
    uint8_t hysteresis;
};

struct vectors {
    uint32_t stack;
    void (*reset)(void);
};

/* fwpkg writes major, minor and patch here. */
__attribute__((section(".version"), used)) static const uint8_t version[4] = {0xFF, 0xFF, 0xFF, 0xFF};

void reset(void);
__attribute__((section(".vectors"), used)) static const struct vectors vectors = {STACK_TOP, reset};
