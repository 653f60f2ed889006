// Describe your board here. The sizes and the baud rate must match lab.toml.
#pragma once

#ifndef BOARD_KIND
#define BOARD_KIND RISCTL_RIS  // or RISCTL_SWITCH
#define BOARD_SIZE 32          // elements, or antennas
#define BOARD_WIDTH 4          // bits, or RF chains
#endif

// Whether a switch's chain can reach an antenna. For banks of four: ((antenna) / 4 == (chain))
#ifndef WIRED
#define WIRED(chain, antenna) true
#endif

const uint32_t BAUD = 115200;

// To a chain of 74HC595 shift registers.
const uint8_t DATA_PIN = 8;     // SER of the first
const uint8_t CLOCK_PIN = 9;    // SRCLK of all
const uint8_t LATCH_PIN = 10;   // RCLK of all
const uint8_t ENABLE_PIN = 11;  // /OE of all, with a pull-up resistor

const uint8_t TRIGGER_PIN = 2;  // a falling edge latches the staged state; needs an external interrupt
