#include "frame.h"

#define CRC_START UINT32_C(0xFFFFFFFF)
#define CRC_POLYNOMIAL UINT32_C(0xEDB88320)
#define CRC_RESIDUE UINT32_C(0xDEBB20E3) /* what any message followed by its own CRC leaves */
#define LONGEST_BLOCK 254

static uint32_t crc_add(uint32_t crc, uint8_t byte) {
    crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ CRC_POLYNOMIAL : crc >> 1;
    return crc;
}

uint32_t risctl_proof(const uint8_t *state, uint16_t size) {
    uint32_t crc = CRC_START;
    while (size > 0) crc = crc_add(crc, state[--size]);
    return ~crc;
}

void risctl_deframer_init(risctl_deframer *deframer, uint8_t *buffer, uint16_t capacity) {
    *deframer = (risctl_deframer){.buffer = buffer, .capacity = capacity, .crc = CRC_START};
}

/* The CRC runs while bytes arrive, so that the last byte is not followed by a pause. */
static void keep(risctl_deframer *deframer, uint8_t byte) {
    if (deframer->length == deframer->capacity) {
        deframer->overflowed = true;
        return;
    }
    deframer->buffer[deframer->length++] = byte;
    deframer->crc = crc_add(deframer->crc, byte);
}

static uint16_t finish(risctl_deframer *deframer) {
    uint16_t length = deframer->length;
    bool intact = !deframer->overflowed && deframer->block_left == 0 &&
                  length >= RISCTL_HEADER_SIZE + RISCTL_CRC_SIZE && deframer->crc == CRC_RESIDUE;
    risctl_deframer_init(deframer, deframer->buffer, deframer->capacity);
    return intact ? (uint16_t)(length - RISCTL_CRC_SIZE) : 0;
}

uint16_t risctl_deframe(risctl_deframer *deframer, uint8_t byte) {
    if (byte == 0) return finish(deframer);
    if (deframer->block_left > 0) {
        keep(deframer, byte);
        deframer->block_left--;
    } else {
        if (deframer->zero_follows) keep(deframer, 0);
        deframer->block_left = (uint8_t)(byte - 1);
        deframer->zero_follows = deframer->block_left < LONGEST_BLOCK;
    }
    return 0;
}

void risctl_send_frame(uint8_t *body, uint16_t length, void (*send)(uint8_t byte)) {
    uint32_t crc = CRC_START;
    for (uint16_t i = 0; i < length; i++) crc = crc_add(crc, body[i]);
    risctl_put32(body + length, ~crc);

    const uint8_t *end = body + length + RISCTL_CRC_SIZE;
    send(0);
    for (;;) {
        uint8_t run = 0;
        while (run < LONGEST_BLOCK && body + run < end && body[run] != 0) run++;
        send((uint8_t)(run + 1));
        for (uint8_t i = 0; i < run; i++) send(*body++);
        if (body == end) break;
        if (run < LONGEST_BLOCK) body++; /* the zero that ended the block */
    }
    send(0);
}
