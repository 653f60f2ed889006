#include "board.h"

#include <string.h>

enum { VERSION = 1, NONCE_SIZE = 4, PROOF_SIZE = 4, IDENTITY_SIZE = 14, NO_CONNECTION = 0 };
enum { HELLO = 0x01, OPEN = 0x02, UPDATE = 0x03, READ = 0x04, COMMIT = 0x05, STAGE = 0x43 };
enum { REPLY = 0x80, REFUSAL = 0xFF };

typedef enum {
    ACCEPTED,
    UNKNOWN_COMMAND,
    NOT_CONNECTED,
    OLD_SEQUENCE,
    BAD_LENGTH,
    IMPOSSIBLE_STATE,
    NOT_STAGED,
    HARDWARE_FAULT
} verdict;

/* A command. Its reply's payload and length take the place of its own. */
typedef struct {
    uint8_t type;
    uint16_t connection, sequence, length;
    uint8_t *payload;
} message;

static void latch_staged(risctl_board *board) {
    if (!board->staged) return;
    board->hardware->latch();
    board->latched = !board->latched;
    board->staged = false;
}

/* While the board is busy a trigger waits, since it could latch half a state. */
static void end_busy(risctl_board *board) {
    board->busy = false;
    while (board->trigger_waits) {
        board->busy = true;
        board->trigger_waits = false;
        latch_staged(board);
        board->busy = false;
    }
}

void risctl_trigger(risctl_board *board) {
    if (!(board->hardware->capabilities & RISCTL_TRIGGER_PIN)) return;
    if (board->busy)
        board->trigger_waits = true;
    else
        latch_staged(board);
}

static verdict check_form(const risctl_board *board, const message *command) {
    bool stages = board->hardware->capabilities & RISCTL_STAGING;
    uint16_t length;
    if (!stages && (command->type == STAGE || command->type == COMMIT)) return UNKNOWN_COMMAND;
    switch (command->type) {
        case HELLO: length = NONCE_SIZE; break;
        case OPEN:
        case READ: length = 0; break;
        case UPDATE:
        case STAGE: length = board->state_size; break;
        case COMMIT: length = PROOF_SIZE; break;
        default: return UNKNOWN_COMMAND;
    }
    return command->length == length ? ACCEPTED : BAD_LENGTH;
}

static verdict admit(risctl_board *board, const message *command) {
    if (command->connection == NO_CONNECTION) return NOT_CONNECTED;
    if (command->connection != board->connection) {
        if (command->type != OPEN) return NOT_CONNECTED;
        board->connection = command->connection;
        board->staged = false;
    } else if (command->sequence < board->sequence) {
        return OLD_SEQUENCE;
    }
    board->sequence = command->sequence;
    return ACCEPTED;
}

static verdict identify(const risctl_board *board, message *command) {
    const risctl_hardware *hardware = board->hardware;
    uint8_t *identity = command->payload + NONCE_SIZE;
    identity[0] = VERSION;
    identity[1] = hardware->layout.kind;
    risctl_put16(identity + 2, hardware->layout.size);
    risctl_put16(identity + 4, hardware->layout.width);
    risctl_put16(identity + 6, hardware->capabilities);
    risctl_put32(identity + 8, board->boot_id);
    risctl_put16(identity + 12, board->connection);
    command->length = NONCE_SIZE + IDENTITY_SIZE;
    return ACCEPTED;
}

static void exchange(uint8_t *one, uint8_t *other, uint16_t size) {
    for (uint16_t i = 0; i < size; i++) {
        uint8_t byte = one[i];
        one[i] = other[i];
        other[i] = byte;
    }
}

/* The outputs are loaded from the very buffer that gives the proof. */
static verdict update(risctl_board *board, message *command) {
    if (!risctl_state_is_possible(&board->hardware->layout, command->payload)) return IMPOSSIBLE_STATE;
    board->busy = true;
    uint8_t *kept = board->states[!board->latched];
    exchange(kept, command->payload, board->state_size);
    bool loaded = board->hardware->load(kept);
    if (loaded) {
        board->staged = true;
        if (command->type == UPDATE) latch_staged(board);
    } else {
        memcpy(kept, command->payload, board->state_size); /* what was staged before */
    }
    end_busy(board);
    if (!loaded) return HARDWARE_FAULT;
    risctl_put32(command->payload, risctl_proof(kept, board->state_size));
    command->length = PROOF_SIZE;
    return ACCEPTED;
}

/* On success the reply's payload is the command's: the proof of what is now latched. */
static verdict commit(risctl_board *board, const message *command) {
    board->busy = true;
    const uint8_t *state = board->states[board->staged ? !board->latched : board->latched];
    bool proven = risctl_proof(state, board->state_size) == risctl_get32(command->payload);
    if (proven) latch_staged(board);
    end_busy(board);
    return proven ? ACCEPTED : NOT_STAGED;
}

static verdict read_back(const risctl_board *board, message *command) {
    memcpy(command->payload, board->states[board->latched], board->state_size);
    command->length = board->state_size;
    return ACCEPTED;
}

static verdict execute(risctl_board *board, message *command) {
    verdict refusal = check_form(board, command);
    if (refusal) return refusal;
    if (command->type == HELLO) return identify(board, command);
    refusal = admit(board, command);
    if (refusal) return refusal;
    switch (command->type) {
        case OPEN: return ACCEPTED;
        case READ: return read_back(board, command);
        case COMMIT: return commit(board, command);
        default: return update(board, command);
    }
}

void risctl_receive(risctl_board *board, uint8_t byte) {
    uint8_t *frame = board->deframer.buffer;
    uint16_t length = risctl_deframe(&board->deframer, byte);
    /* Replies are ignored, so a line that echoes cannot start an endless exchange. */
    if (length == 0 || frame[0] & REPLY) return;

    message command = {
        .type = frame[0],
        .connection = risctl_get16(frame + 1),
        .sequence = risctl_get16(frame + 3),
        .length = (uint16_t)(length - RISCTL_HEADER_SIZE),
        .payload = frame + RISCTL_HEADER_SIZE,
    };
    verdict refusal = execute(board, &command);
    if (refusal) {
        command.payload[0] = (uint8_t)refusal;
        command.length = 1;
    }
    frame[0] = (uint8_t)(refusal ? REFUSAL : command.type | REPLY);
    risctl_send_frame(frame, (uint16_t)(RISCTL_HEADER_SIZE + command.length), board->hardware->send);
}

bool risctl_init(risctl_board *board, const risctl_hardware *hardware, uint8_t *memory, uint32_t boot_id) {
    uint16_t size = risctl_state_size(&hardware->layout);
    *board = (risctl_board){
        .hardware = hardware, .states = {memory, memory + size}, .boot_id = boot_id, .state_size = size};
    risctl_deframer_init(&board->deframer, memory + 2 * size, (uint16_t)RISCTL_FRAME_SIZE(size));
    risctl_power_up_state(&hardware->layout, memory);
    if (!hardware->load(memory)) return false;
    hardware->latch();
    return true;
}
