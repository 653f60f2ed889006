/* An Arduino Mega 2560's bootloader on a simulated chip, from a reset until it starts the sketch.
 *
 * It receives the bytes of stdin 0.1 s after the reset. Prints its reply in hex, and the seconds that it ran.
 */
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_hex.h>
#include <stdio.h>
#include <string.h>

enum { HERTZ = 16000000, BYTE_CYCLES = HERTZ / 10000, BOOTLOADER = 0x3e000, LONGEST_S = 10 };

static void on_sent(avr_irq_t *irq, uint32_t byte, void *unused) { printf("%02x", byte); }

static avr_cycle_count_t deliver(avr_t *avr, avr_cycle_count_t when, void *line) {
    int byte = getchar();
    if (byte == EOF) return 0;
    avr_raise_irq(line, (uint32_t)byte);
    return when + BYTE_CYCLES;
}

int main(int count, char **arguments) {
    ihex_chunk_p chunks;
    int found = count == 2 ? read_ihex_chunks(arguments[1], &chunks) : 0;
    if (found <= 0) return fputs("Usage: bootloader FILE.hex < BYTES\n", stderr), 1;
    avr_t *avr = avr_make_mcu_by_name("atmega2560");
    avr_init(avr);
    avr->frequency = HERTZ;
    for (int i = 0; i < found; i++) memcpy(avr->flash + chunks[i].baseaddr, chunks[i].data, chunks[i].size);
    avr->flash[0] = 0; /* the bootloader starts no sketch that is blank */
    avr->pc = BOOTLOADER;
    avr->codeend = avr->flashend;

    uint32_t no_console_and_no_naps = 0, uart = AVR_IOCTL_UART_GETIRQ('0');
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console_and_no_naps);
    avr_irq_register_notify(avr_io_getirq(avr, uart, UART_IRQ_OUTPUT), on_sent, NULL);
    avr_cycle_timer_register(avr, HERTZ / 10, deliver, avr_io_getirq(avr, uart, UART_IRQ_INPUT));
    while (avr->pc >= BOOTLOADER && avr->cycle < LONGEST_S * HERTZ)
        if (avr_run(avr) == cpu_Crashed) return 1;
    printf(" %f\n", (double)avr->cycle / HERTZ);
    return 0;
}
