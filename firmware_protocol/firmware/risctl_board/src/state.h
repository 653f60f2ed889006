/* A board's whole state, packed as on the wire. */
#ifndef RISCTL_STATE_H
#define RISCTL_STATE_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RISCTL_RIS 1
#define RISCTL_SWITCH 2
#define RISCTL_NO_ANTENNA (-1)

#define RISCTL_BYTES_FOR(bits) (((bits) + 7) / 8)
#define RISCTL_ANTENNA_SIZE(antennas) ((antennas) <= 128 ? 1u : 2u)
#define RISCTL_STATE_SIZE(kind, size, width)                           \
    ((kind) == RISCTL_RIS ? RISCTL_BYTES_FOR((uint32_t)(size) * (width)) \
                          : RISCTL_BYTES_FOR((uint32_t)(size)) + RISCTL_ANTENNA_SIZE(size) * (width))

typedef struct {
    uint8_t kind;   /* RISCTL_RIS or RISCTL_SWITCH */
    uint16_t size;  /* elements, or antennas */
    uint16_t width; /* bits, or RF chains */
    /* Whether a switch's chain can reach an antenna. NULL if every chain reaches all. */
    bool (*wired)(uint16_t chain, uint16_t antenna);
} risctl_layout;

/* For hooks: one element's code, and one chain's antenna or RISCTL_NO_ANTENNA. */
uint8_t risctl_code(const risctl_layout *layout, const uint8_t *state, uint16_t element);
int16_t risctl_antenna(const risctl_layout *layout, const uint8_t *state, uint16_t chain);

uint16_t risctl_state_size(const risctl_layout *layout);
void risctl_power_up_state(const risctl_layout *layout, uint8_t *state);
bool risctl_state_is_possible(const risctl_layout *layout, const uint8_t *state);

#ifdef __cplusplus
}
#endif
#endif
