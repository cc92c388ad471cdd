/* Runs a program on an ATmega32 in simavr, and puts its SPI bus and serial port on standard input and output.
 * Each event is a letter and a byte: S for SPI, which waits for a byte back, C for chip select, U for the UART.
 */
#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { CHIP_SELECT = 4, CLOCK_HZ = 16000000, MAX_RUN_S = 60 };

static void report(int letter, uint32_t byte) {
    if (putchar(letter) == EOF || putchar((int)byte) == EOF || fflush(stdout) == EOF) {
        exit(1);
    }
}

static void on_spi(avr_irq_t *irq, uint32_t byte, void *miso) {
    (void)irq;
    report('S', byte);
    const int reply = getchar();
    if (reply == EOF) {
        exit(1);
    }
    avr_raise_irq(miso, (uint32_t)reply);
}

static void on_other(avr_irq_t *irq, uint32_t value, void *letter) {
    (void)irq;
    report(*(const char *)letter, value);
}

int main(int argc, char **argv) {
    static elf_firmware_t firmware;
    if (argc != 2 || elf_read_firmware(argv[1], &firmware) != 0) {
        return 2;
    }
    avr_t *avr = avr_make_mcu_by_name("atmega32");
    avr_init(avr);
    firmware.frequency = CLOCK_HZ;
    avr_load_firmware(avr, &firmware);

    uint32_t no_echo = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo);
    avr_irq_t *spi = avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), 0);
    avr_irq_register_notify(spi + SPI_IRQ_OUTPUT, on_spi, spi + SPI_IRQ_INPUT);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), CHIP_SELECT), on_other, "C");
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_other, "U");
    /* What simavr has printed so far ends here. */
    report(0, 0);

    int state = cpu_Running;
    while (state != cpu_Done && state != cpu_Crashed && avr->cycle < (uint64_t)CLOCK_HZ * MAX_RUN_S) {
        state = avr_run(avr);
    }
    return state == cpu_Crashed;
}
