// A RIS or an antenna switch for risctl, on an AVR Arduino and shift registers. Set it up in config.h.
#include <avr/eeprom.h>
#include <avr/sleep.h>

#include "config.h"
#include "src/board.h"

static_assert(BOARD_KIND == RISCTL_RIS || BOARD_KIND == RISCTL_SWITCH,
              "Set BOARD_KIND to RISCTL_RIS or RISCTL_SWITCH in config.h.");
static_assert(BOARD_KIND != RISCTL_RIS || (BOARD_SIZE >= 1 && BOARD_SIZE <= 4096 && BOARD_WIDTH >= 1 && BOARD_WIDTH <= 8),
              "A RIS has 1 to 4096 elements of 1 to 8 bits. Correct config.h.");
static_assert(BOARD_KIND != RISCTL_SWITCH || (BOARD_WIDTH >= 1 && BOARD_WIDTH <= BOARD_SIZE && BOARD_SIZE <= 1024),
              "A switch has up to 1024 antennas, and from 1 to as many RF chains. Correct config.h.");
static_assert(digitalPinToInterrupt(TRIGGER_PIN) != NOT_AN_INTERRUPT,
              "TRIGGER_PIN has no external interrupt. Choose another in config.h: 2 or 3 on an Uno.");

const uint16_t STATE_SIZE = RISCTL_STATE_SIZE(BOARD_KIND, BOARD_SIZE, BOARD_WIDTH);
const uint16_t OTHER_RAM = 512;  // Serial's buffers, the other variables and the stack
static_assert(RISCTL_MEMORY_SIZE(STATE_SIZE) + OTHER_RAM <= RAMEND + 1 - RAMSTART,
              "The state is too large for this chip's RAM. Use a larger chip, or several panels.");

// digitalWrite takes microseconds, and an update needs three writes for each output.
// Inlining keeps a pin in registers.
class FastPin {
 public:
  __attribute__((always_inline)) explicit FastPin(uint8_t pin)
      : port(portOutputRegister(digitalPinToPort(pin))), mask(digitalPinToBitMask(pin)) {}

  __attribute__((always_inline)) void write(bool high) const {
    if (high) *port |= mask;
    else *port &= ~mask;
  }

  __attribute__((always_inline)) void pulse() const {
    write(true);
    write(false);
  }

 private:
  volatile uint8_t *const port;
  const uint8_t mask;
};

static risctl_board board;
static risctl_hardware hardware;
static uint8_t memory[RISCTL_MEMORY_SIZE(STATE_SIZE)];
static const FastPin latchPin(LATCH_PIN);

// Output m * bits + b is bit b of element m's code. The last output goes in first.
static void shiftCodes(const uint8_t *state) {
  const FastPin data(DATA_PIN), clock(CLOCK_PIN);
  for (uint16_t i = STATE_SIZE; i-- > 0;) {
    const uint8_t value = state[i];
    for (uint8_t mask = 0x80; mask != 0; mask >>= 1) {
      data.write(value & mask);
      clock.pulse();
    }
  }
}

// Output t * antennas + n is high if chain t is on antenna n.
static void shiftSelection(const uint8_t *state) {
  const FastPin data(DATA_PIN), clock(CLOCK_PIN);
  for (uint16_t chain = BOARD_WIDTH; chain-- > 0;) {
    const int16_t chosen = risctl_antenna(&hardware.layout, state, chain);
    for (int16_t antenna = BOARD_SIZE; antenna-- > 0;) {
      data.write(antenna == chosen);
      clock.pulse();
    }
  }
}

static bool loadOutputs(const uint8_t *state) {
  if (BOARD_KIND == RISCTL_RIS) shiftCodes(state);
  else shiftSelection(state);
  return true;
}

static void latchOutputs() { latchPin.pulse(); }

static void sendByte(uint8_t value) { Serial.write(value); }

static bool isWired(uint16_t chain, uint16_t antenna) {
  (void)chain, (void)antenna;
  return WIRED(chain, antenna);
}

static void onTrigger() { risctl_trigger(&board); }

static uint32_t countBoot() {
  uint32_t *const address = 0;
  const uint32_t boots = eeprom_read_dword(address) + 1;
  eeprom_update_dword(address, boots);
  return boots;
}

static void sleepUntilInterrupt() {
  noInterrupts();
  if (Serial.available()) {
    interrupts();
    return;
  }
  sleep_enable();
  interrupts();  // takes effect after the next instruction, so no byte can slip in before the sleep
  sleep_cpu();
  sleep_disable();
}

void setup() {
  pinMode(DATA_PIN, OUTPUT);
  pinMode(CLOCK_PIN, OUTPUT);
  pinMode(LATCH_PIN, OUTPUT);
  pinMode(TRIGGER_PIN, INPUT_PULLUP);

  hardware.layout = {BOARD_KIND, BOARD_SIZE, BOARD_WIDTH, isWired};
  hardware.capabilities = RISCTL_STAGING | RISCTL_TRIGGER_PIN;
  hardware.send = sendByte;
  hardware.load = loadOutputs;
  hardware.latch = latchOutputs;
  if (!risctl_init(&board, &hardware, memory, countBoot())) abort();

  // Only now: shift registers power up with any content.
  digitalWrite(ENABLE_PIN, LOW);
  pinMode(ENABLE_PIN, OUTPUT);

  attachInterrupt(digitalPinToInterrupt(TRIGGER_PIN), onTrigger, FALLING);
  set_sleep_mode(SLEEP_MODE_IDLE);
  Serial.begin(BAUD);
}

void loop() {
  while (Serial.available()) risctl_receive(&board, Serial.read());
  sleepUntilInterrupt();
}
