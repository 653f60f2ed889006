/* The board's side of docs/protocol.md, for a RIS or a switch: C99, with no heap and no timer. */
#ifndef RISCTL_BOARD_H
#define RISCTL_BOARD_H

#ifdef __cplusplus
extern "C" {
#endif

#include "frame.h"
#include "state.h"

#define RISCTL_STAGING 1
#define RISCTL_TRIGGER_PIN 2

#define RISCTL_FRAME_SIZE(state_size) ((state_size) < 23 ? 32 : (state_size) + RISCTL_HEADER_SIZE + RISCTL_CRC_SIZE)
/* The bytes to give risctl_init: two states and a frame. */
#define RISCTL_MEMORY_SIZE(state_size) (2 * (state_size) + RISCTL_FRAME_SIZE(state_size))

typedef struct {
    risctl_layout layout;
    uint16_t capabilities;
    /* Sends one byte to the host. It may block. */
    void (*send)(uint8_t byte);
    /* Gets a state ready, without moving the outputs. On a fault, returns false and keeps what was loaded before. */
    bool (*load)(const uint8_t *state);
    /* Moves all outputs to the loaded state together. Also called from risctl_trigger. */
    void (*latch)(void);
} risctl_hardware;

/* The fields are private. Those that are volatile are shared with risctl_trigger. */
typedef struct {
    const risctl_hardware *hardware;
    risctl_deframer deframer;
    uint8_t *states[2]; /* the latched state, and the staged one */
    uint32_t boot_id;
    uint16_t state_size, connection, sequence;
    volatile uint8_t latched; /* an index into states */
    volatile bool staged, busy, trigger_waits;
} risctl_board;

/* Latches the power-up state. If that cannot be loaded it returns false, and the board must not be served. */
bool risctl_init(risctl_board *board, const risctl_hardware *hardware, uint8_t *memory, uint32_t boot_id);

/* Takes one byte from the host. If that ends a command, carries it out and replies. */
void risctl_receive(risctl_board *board, uint8_t byte);

/* Latches the staged state, if any. May be called from an interrupt on the core that runs risctl_receive. */
void risctl_trigger(risctl_board *board);

#ifdef __cplusplus
}
#endif
#endif
