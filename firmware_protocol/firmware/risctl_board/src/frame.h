/* Frames on the wire: a zero, COBS of (header, payload, CRC-32), a zero. */
#ifndef RISCTL_FRAME_H
#define RISCTL_FRAME_H

#include <stdbool.h>
#include <stdint.h>

#define RISCTL_HEADER_SIZE 5
#define RISCTL_CRC_SIZE 4

typedef struct {
    uint8_t *buffer;
    uint16_t capacity, length;
    uint32_t crc;
    uint8_t block_left; /* bytes still to come in this COBS block */
    bool zero_follows, overflowed;
} risctl_deframer;

void risctl_deframer_init(risctl_deframer *deframer, uint8_t *buffer, uint16_t capacity);

/* If this byte ends an intact frame, returns the length of its header and payload, now in the buffer. Else 0. */
uint16_t risctl_deframe(risctl_deframer *deframer, uint8_t byte);

/* Sends a header and payload as a frame. The CRC is written behind them, so leave room for it. */
void risctl_send_frame(uint8_t *body, uint16_t length, void (*send)(uint8_t byte));

/* The CRC-32 of a state, last byte first. */
uint32_t risctl_proof(const uint8_t *state, uint16_t size);

static inline uint16_t risctl_get16(const uint8_t *from) {
    return (uint16_t)(from[0] | (unsigned)from[1] << 8);
}

static inline uint32_t risctl_get32(const uint8_t *from) {
    return risctl_get16(from) | (uint32_t)risctl_get16(from + 2) << 16;
}

static inline void risctl_put16(uint8_t *to, uint16_t value) {
    to[0] = (uint8_t)value;
    to[1] = (uint8_t)(value >> 8);
}

static inline void risctl_put32(uint8_t *to, uint32_t value) {
    risctl_put16(to, (uint16_t)value);
    risctl_put16(to + 2, (uint16_t)(value >> 16));
}

#endif
