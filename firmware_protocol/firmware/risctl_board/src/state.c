#include "state.h"

#include <string.h>

#include "frame.h"

static bool bit_is_set(const uint8_t *bytes, uint16_t bit) { return bytes[bit / 8] >> bit % 8 & 1; }

static uint16_t selection_size(const risctl_layout *layout) { return (uint16_t)RISCTL_BYTES_FOR(layout->size); }

uint16_t risctl_state_size(const risctl_layout *layout) {
    return (uint16_t)RISCTL_STATE_SIZE(layout->kind, layout->size, layout->width);
}

uint8_t risctl_code(const risctl_layout *layout, const uint8_t *state, uint16_t element) {
    uint8_t code = 0;
    for (uint16_t bit = 0; bit < layout->width; bit++)
        if (bit_is_set(state, (uint16_t)(element * layout->width + bit))) code = (uint8_t)(code | 1 << bit);
    return code;
}

int16_t risctl_antenna(const risctl_layout *layout, const uint8_t *state, uint16_t chain) {
    const uint8_t *chains = state + selection_size(layout);
    if (RISCTL_ANTENNA_SIZE(layout->size) == 1) return (int8_t)chains[chain];
    return (int16_t)risctl_get16(chains + 2 * chain);
}

void risctl_power_up_state(const risctl_layout *layout, uint8_t *state) {
    memset(state, layout->kind == RISCTL_RIS ? 0 : 0xFF, risctl_state_size(layout));
    if (layout->kind == RISCTL_SWITCH) memset(state, 0, selection_size(layout));
}

static bool codes_are_possible(const risctl_layout *layout, const uint8_t *state) {
    uint16_t bits = (uint16_t)(layout->size * layout->width);
    return bits % 8 == 0 || state[bits / 8] >> bits % 8 == 0;
}

static bool selection_is_possible(const risctl_layout *layout, const uint8_t *state) {
    uint16_t connected = 0, selected = 0;
    for (uint16_t chain = 0; chain < layout->width; chain++) {
        int16_t antenna = risctl_antenna(layout, state, chain);
        if (antenna == RISCTL_NO_ANTENNA) continue;
        if ((uint16_t)antenna >= layout->size || !bit_is_set(state, (uint16_t)antenna)) return false;
        if (layout->wired && !layout->wired(chain, (uint16_t)antenna)) return false;
        for (uint16_t earlier = 0; earlier < chain; earlier++)
            if (risctl_antenna(layout, state, earlier) == antenna) return false;
        connected++;
    }
    for (uint16_t bit = 0; bit < 8 * selection_size(layout); bit++)
        if (bit_is_set(state, bit)) selected++;
    return selected == connected;
}

bool risctl_state_is_possible(const risctl_layout *layout, const uint8_t *state) {
    return layout->kind == RISCTL_RIS ? codes_are_possible(layout, state) : selection_is_possible(layout, state);
}
