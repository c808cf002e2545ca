/* Blinks the LED of a blue pill (STM32F103) and shows how a program reads what
 * fwpkg stamped into it. It reports on USART1 (PA9, 115200 8N1), and refuses to
 * run if its CRC is wrong. */
#include <stdint.h>

#define REG(address) (*(volatile uint32_t *)(address))
#define RCC_APB2ENR REG(0x40021018)
#define GPIOA_CRH   REG(0x40010804)
#define GPIOC_CRH   REG(0x40011004)
#define GPIOC_ODR   REG(0x4001100C)
#define USART1_SR   REG(0x40013800)
#define USART1_DR   REG(0x40013804)
#define USART1_BRR  REG(0x40013808)
#define USART1_CR1  REG(0x4001380C)

enum {
    CLOCK_HZ = 8000000, /* the internal oscillator, as after reset */
    BAUD = 115200,
    CLOCK_GPIOA = 1 << 2,
    CLOCK_GPIOC = 1 << 4,
    CLOCK_USART1 = 1 << 14,
    PIN_OUTPUT = 0x2,
    PIN_ALTERNATE = 0xA,
    TX_PIN = 9,
    LED_PIN = 13,
    USART_ENABLE = 1 << 13,
    USART_TRANSMIT = 1 << 3,
    USART_EMPTY = 1 << 7,
    SERIAL_SIZE = 16,
    ERASED = 0xFF,
    DEFAULT_PAUSE = 50,
    LOOPS_PER_PAUSE = 8000,
};

/* Without volatile the compiler would use these zeros, not the stamped bytes. */
__attribute__((section(".fw_version"), used))
const volatile uint8_t fw_version[3] = {0, 0, 0};

/* Placed by blinky.ld; nothing is linked into the last three. */
extern const uint8_t app_start[], app_end[], stack_top[];
extern const uint32_t image_crc;
extern const uint8_t serial_number[SERIAL_SIZE];
extern const uint8_t calibration[];

static void put(char c)
{
    while (!(USART1_SR & USART_EMPTY)) {
    }
    USART1_DR = c;
}

static void print(const char *text)
{
    while (*text)
        put(*text++);
}

static void print_number(unsigned number)
{
    if (number >= 10)
        print_number(number / 10);
    put('0' + number % 10);
}

static void print_identity(void)
{
    print("blinky ");
    for (unsigned i = 0; i < sizeof fw_version; i++) {
        print_number(fw_version[i]);
        put(i < sizeof fw_version - 1 ? '.' : ' ');
    }
    print(VARIANT ", serial ");
    if (serial_number[0] == ERASED) {
        print("none");
    } else {
        /* A string that fills its region has no NUL. */
        for (unsigned i = 0; i < SERIAL_SIZE && serial_number[i]; i++)
            put(serial_number[i]);
    }
    print("\r\n");
}

/* The format "crc32". Start with 0, and pass each result to the next call. */
static uint32_t crc32(uint32_t crc, const uint8_t *data, uint32_t size)
{
    crc = ~crc;
    while (size--) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ 0xEDB88320 : crc >> 1;
    }
    return ~crc;
}

static int image_is_intact(void)
{
    uint32_t crc = crc32(0, app_start, app_end - app_start);
    return crc32(crc, serial_number, SERIAL_SIZE) == image_crc;
}

/* Each of the pins 8 to 15 has four bits in its port's CRH. */
static uint32_t with_mode(uint32_t crh, int pin, uint32_t mode)
{
    int shift = (pin - 8) * 4;
    return (crh & ~(0xFu << shift)) | mode << shift;
}

static void set_up(void)
{
    RCC_APB2ENR |= CLOCK_GPIOA | CLOCK_GPIOC | CLOCK_USART1;
    GPIOA_CRH = with_mode(GPIOA_CRH, TX_PIN, PIN_ALTERNATE);
    GPIOC_CRH = with_mode(GPIOC_CRH, LED_PIN, PIN_OUTPUT);
    USART1_BRR = CLOCK_HZ / BAUD;
    USART1_CR1 = USART_ENABLE | USART_TRANSMIT;
}

static void halt(void)
{
    for (;;)
        __asm__ volatile("wfi");
}

/* There are no variables outside the stack, so no start-up code is needed. */
void reset(void)
{
    set_up();
    print_identity();
    if (!image_is_intact()) {
        print("CRC wrong, halted\r\n");
        halt();
    }
    print("CRC ok\r\n");

    uint32_t pause = calibration[0] == ERASED ? DEFAULT_PAUSE : calibration[0];
    for (;;) {
        GPIOC_ODR ^= 1 << LED_PIN;
        for (volatile uint32_t i = 0; i < pause * LOOPS_PER_PAUSE; i++) {
        }
    }
}

/* The stack, reset, NMI and hard fault; no other exception is ever enabled. */
__attribute__((section(".vectors"), used))
static const void *const vectors[] = {stack_top, reset, halt, halt};
