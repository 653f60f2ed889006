/* The portable firmware on this computer, with hooks that print. See console.h.
 *
 * s: receive the bytes     t: trigger     r: reboot     f: set the hardware fault to the number
 * i: receive the bytes, with a trigger in the middle of the load
 * e: decode the bytes' frames, and encode them again
 */
#include "board.h"
#include "console.h"

static risctl_board board;
static risctl_hardware hardware;
static int loaded[4096];
static char **banks;
static bool faulty, trigger_in_load;

static uint16_t values(void) {
    return hardware.layout.kind == RISCTL_RIS ? hardware.layout.size : hardware.layout.width;
}

static bool load(const uint8_t *state) {
    const risctl_layout *layout = &hardware.layout;
    for (uint16_t i = 0; i < values(); i++) {
        if (trigger_in_load && i == values() / 2) risctl_trigger(&board);
        if (faulty) continue;
        loaded[i] = layout->kind == RISCTL_RIS ? risctl_code(layout, state, i) : risctl_antenna(layout, state, i);
    }
    return !faulty;
}

static void latch(void) {
    printf("latched=");
    for (uint16_t i = 0; i < values(); i++) printf("%d%c", loaded[i], i + 1 < values() ? ',' : ' ');
}

static bool wired(uint16_t chain, uint16_t antenna) { return banks[chain][antenna] == '1'; }

static void echo(const request *asked) {
    uint8_t frame[RISCTL_FRAME_SIZE(4096)];
    risctl_deframer deframer;
    risctl_deframer_init(&deframer, frame, sizeof frame);
    for (size_t i = 0; i < asked->length; i++) {
        uint16_t length = risctl_deframe(&deframer, asked->bytes[i]);
        if (length == 0) continue;
        printf("body=");
        for (uint16_t j = 0; j < length; j++) printf("%02x", frame[j]);
        putchar(' ');
        risctl_send_frame(frame, length, report_sent);
    }
}

static void boot(uint8_t *memory, uint32_t boot_id) {
    if (!risctl_init(&board, &hardware, memory, boot_id)) fail("The power-up state could not be loaded.");
}

int main(int count, char **arguments) {
    static request asked;
    if (count < 6) fail("Usage: host KIND SIZE WIDTH CAPABILITIES BOOT_ID [a bank like 1100 for each chain]");
    banks = arguments + 6;
    hardware = (risctl_hardware){
        .layout = {(uint8_t)atoi(arguments[1]), (uint16_t)atoi(arguments[2]), (uint16_t)atoi(arguments[3]),
                   count > 6 ? wired : NULL},
        .capabilities = (uint16_t)atoi(arguments[4]),
        .send = report_sent,
        .load = load,
        .latch = latch,
    };
    uint32_t boot_id = (uint32_t)strtoul(arguments[5], NULL, 10);
    /* Not a byte to spare, so that the sanitizer sees an overrun. */
    size_t state_size = risctl_state_size(&hardware.layout);
    uint8_t *memory = malloc(RISCTL_MEMORY_SIZE(state_size));
    if (!memory) fail("Out of memory.");

    boot(memory, boot_id);
    while (next_request(&asked)) {
        trigger_in_load = asked.command == 'i';
        switch (asked.command) {
            case 'i':
            case 's':
                for (size_t i = 0; i < asked.length; i++) risctl_receive(&board, asked.bytes[i]);
                break;
            case 't': risctl_trigger(&board); break;
            case 'r': boot(memory, ++boot_id); break;
            case 'f': faulty = asked.number != 0; break;
            case 'e': echo(&asked); break;
            default: fail("Unknown command.");
        }
    }
    free(memory);
    return 0;
}
