/* Reports its unit's serial number and setpoint on USART1 (PA9, 115200 8N1). */
#include "layout.h"

#define RCC_APB2ENR REGISTER(0x40021018u)
#define GPIOA_CRH   REGISTER(0x40010804u)
#define USART1_SR   REGISTER(0x40013800u)
#define USART1_DR   REGISTER(0x40013804u)
#define USART1_BRR  REGISTER(0x40013808u)
#define USART1_CR1  REGISTER(0x4001380Cu)

static void put(char c)
{
    while (!(USART1_SR & 1u << 7))
        ;
    USART1_DR = (uint8_t)c;
}

static void print(const char *text)
{
    while (*text)
        put(*text++);
}

static void print_number(uint32_t number)
{
    if (number >= 10)
        print_number(number / 10);
    put('0' + number % 10);
}

void reset(void)
{
    RCC_APB2ENR |= 1u << 14 | 1u << 2;                /* clock USART1 and port A */
    GPIOA_CRH = (GPIOA_CRH & ~(0xFu << 4)) | 0xBu << 4; /* PA9 is its output */
    USART1_BRR = 8000000 / 115200;
    USART1_CR1 = 1u << 13 | 1u << 3;

    print("thermostat ");
    for (unsigned i = 0; i < sizeof SETTINGS->serial && SETTINGS->serial[i] >= ' ' && SETTINGS->serial[i] <= '~'; i++)
        put(SETTINGS->serial[i]);
    print(", setpoint ");
    print_number(SETTINGS->setpoint);
    print("\r\n");
    for (;;)
        __asm__ volatile("wfi");
}
