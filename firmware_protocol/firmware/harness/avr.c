/* The sketch's binary on a simulated ATmega328P, wired as in docs/firmware.md. See console.h.
 *
 * s: receive the bytes     t: pulse the trigger pin     r: reset
 * i: receive the bytes, and pulse the trigger pin the number of cycles after the last
 *
 * Each runs until the chip is idle. Times are in cycles, from the last byte or from the trigger's edge.
 */
#include <avr_eeprom.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <string.h>

#include "console.h"

enum { HERTZ = 16000000, BYTE_CYCLES = HERTZ / 11520, PULSE_CYCLES = 16, IDLE_CYCLES = 4 * BYTE_CYCLES };
enum { DDRB = 0x24, PORTB = 0x25 };
enum { DATA = 1, CLOCK = 2, LATCH = 4, DISABLE = 8 }; /* Arduino pins 8 to 11, in port B */

static avr_t *avr;
static avr_uart_t *uart;
static avr_irq_t *receive_line, *trigger_line;
static avr_cycle_count_t started, last_activity;
static request asked;
static size_t delivered;
static bool trigger_due;
static unsigned lowest_stack = UINT16_MAX;

/* A chain of 74HC595, as the characters 0 and 1. */
static char *shifted, *stored;
static size_t outputs;

static void watch_pins(void) {
    static uint8_t before = DISABLE;
    uint8_t driven = avr->data[DDRB];
    uint8_t now = (uint8_t)((avr->data[PORTB] & driven) | (DISABLE & ~driven));
    uint8_t rose = now & (uint8_t)~before, fell = before & (uint8_t)~now;
    before = now;
    if (rose & LATCH) memcpy(stored, shifted, outputs);
    if (rose & CLOCK) {
        memmove(shifted + 1, shifted, outputs - 1);
        shifted[0] = now & DATA ? '1' : '0';
    }
    if (!(now & DISABLE) && (rose & LATCH || fell & DISABLE))
        printf("outputs=%.*s latch_cycles=%lu ", (int)outputs, stored, (unsigned long)(avr->cycle - started));
}

static void on_sent(avr_irq_t *irq, uint32_t byte, void *unused) {
    report_sent((uint8_t)byte);
    last_activity = avr->cycle;
}

static avr_cycle_count_t end_pulse(avr_t *chip, avr_cycle_count_t when, void *unused) {
    avr_raise_irq(trigger_line, 1);
    trigger_due = false;
    return 0;
}

static avr_cycle_count_t start_pulse(avr_t *chip, avr_cycle_count_t when, void *unused) {
    started = last_activity = avr->cycle;
    avr_raise_irq(trigger_line, 0);
    avr_cycle_timer_register(avr, PULSE_CYCLES, end_pulse, NULL);
    return 0;
}

static bool uart_is_empty(void) { return uart->input.read == uart->input.write; }

static avr_cycle_count_t deliver(avr_t *chip, avr_cycle_count_t when, void *unused) {
    /* simavr's bytes take longer than the wire's, so wait for it to catch up. */
    if (!uart_is_empty()) return when + BYTE_CYCLES / 16;
    avr_raise_irq(receive_line, asked.bytes[delivered++]);
    if (delivered < asked.length) return when + BYTE_CYCLES;
    started = avr->cycle + uart->cycles_per_byte;
    if (trigger_due) avr_cycle_timer_register(avr, uart->cycles_per_byte + asked.number, start_pulse, NULL);
    return 0;
}

static void skip_sleep(avr_t *chip, avr_cycle_count_t cycles) {}

static void log_errors(avr_t *chip, const int level, const char *format, va_list values) {
    if (level == LOG_ERROR) vfprintf(stderr, format, values);
}

static void run_until_idle(void) {
    avr_cycle_count_t give_up = avr->cycle + HERTZ + 2 * BYTE_CYCLES * asked.length;
    last_activity = avr->cycle;
    do {
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed) fail("The firmware has crashed.");
        if (avr->cycle > give_up) fail("The firmware does not come to rest.");
        watch_pins();
        unsigned stack = avr->data[R_SPL] | (unsigned)avr->data[R_SPH] << 8;
        if (stack < lowest_stack) lowest_stack = stack;
        if (delivered < asked.length || trigger_due || !uart_is_empty()) last_activity = avr->cycle;
    } while (avr->state != cpu_Sleeping || avr->cycle - last_activity < IDLE_CYCLES);
    printf("stack=%u ", avr->ramend - lowest_stack);
}

static void boot(void) {
    uint32_t no_console_and_no_naps = 0;
    avr_reset(avr);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console_and_no_naps);
    avr_raise_irq(trigger_line, 0); /* simavr passes on only changes, and the reset has cleared the pin */
    avr_raise_irq(trigger_line, 1);
}

static void build_chip(const char *binary, uint32_t boot_id) {
    static elf_firmware_t firmware;
    avr_global_logger_set(log_errors);
    if (elf_read_firmware(binary, &firmware) != 0) fail("The binary cannot be read.");
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = HERTZ;
    avr_load_firmware(avr, &firmware);
    avr->sleep = skip_sleep;

    uint8_t boots[4];
    for (int i = 0; i < 4; i++) boots[i] = (uint8_t)((boot_id - 1) >> 8 * i);
    avr_ioctl(avr, AVR_IOCTL_EEPROM_SET, &(avr_eeprom_desc_t){.ee = boots, .size = sizeof boots});

    for (avr_io_t *io = avr->io_port; io; io = io->next)
        if (strcmp(io->kind, "uart") == 0) uart = (avr_uart_t *)io;
    receive_line = uart->io.irq + UART_IRQ_INPUT;
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, on_sent, NULL);
    trigger_line = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 2);
}

int main(int count, char **arguments) {
    if (count != 4) fail("Usage: avr BINARY OUTPUTS BOOT_ID");
    outputs = strtoul(arguments[2], NULL, 10);
    shifted = malloc(2 * outputs);
    if (!shifted) fail("Out of memory.");
    stored = shifted + outputs;
    memset(shifted, '1', 2 * outputs); /* not the power-up state */

    build_chip(arguments[1], (uint32_t)strtoul(arguments[3], NULL, 10));
    boot();
    run_until_idle();
    while (next_request(&asked)) {
        delivered = 0;
        trigger_due = asked.command == 't' || asked.command == 'i';
        switch (asked.command) {
            case 'i':
            case 's':
                if (asked.length > 0) avr_cycle_timer_register(avr, 1, deliver, NULL);
                break;
            case 't': avr_cycle_timer_register(avr, 1, start_pulse, NULL); break;
            case 'r': boot(); break;
            default: fail("Unknown command.");
        }
        run_until_idle();
    }
    return 0;
}
