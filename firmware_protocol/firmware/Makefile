# make sketch                                    the binary for an Uno or Nano, as config.h describes it
# make sketch KIND=SWITCH SIZE=16 WIDTH=6        the same with other sizes
# make harnesses                                 the programs that tests/firmware drives
BUILD ?= build
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
SIMAVR ?= /usr/include/simavr

SKETCH := risctl_board
PORTABLE := $(wildcard $(SKETCH)/src/*.c)
HEADERS := $(wildcard $(SKETCH)/src/*.h)
STRICT := -std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Werror

# The Arduino IDE's flags, and the parts of its core that the sketch uses.
CORE := $(ARDUINO)/cores/arduino
CORE_FILES := hooks.c wiring.c wiring_digital.c WInterrupts.c abi.cpp main.cpp Print.cpp \
	HardwareSerial.cpp HardwareSerial0.cpp
AVR := -mmcu=atmega328p -DF_CPU=16000000L -Os -flto -ffunction-sections -fdata-sections \
	-I$(CORE) -I$(ARDUINO)/variants/standard
AVR_CXX := $(AVR) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
OBJECTS := $(CORE_FILES:%=$(BUILD)/core/%.o) $(PORTABLE:$(SKETCH)/src/%=$(BUILD)/%.o)
DEFINES := $(if $(KIND),-DBOARD_KIND=RISCTL_$(KIND) -DBOARD_SIZE=$(SIZE) -DBOARD_WIDTH=$(WIDTH)) \
	$(if $(WIRED),'-DWIRED(chain,antenna)=($(WIRED))')
BINARY ?= $(BUILD)/$(SKETCH)

.PHONY: sketch harnesses

sketch: $(OBJECTS)
	avr-g++ $(AVR_CXX) -Wall -Wextra -Werror $(DEFINES) -include Arduino.h -x c++ -c $(SKETCH)/$(SKETCH).ino -o $(BINARY).o
	avr-gcc $(AVR) -Wl,--gc-sections $(BINARY).o $(OBJECTS) -o $(BINARY).elf
	avr-objcopy -O ihex -R .eeprom $(BINARY).elf $(BINARY).hex
	avr-size $(BINARY).elf

harnesses: $(BUILD)/host $(BUILD)/avr $(BUILD)/bootloader

$(BUILD)/host: harness/host.c harness/console.h $(PORTABLE) $(HEADERS) | $(BUILD)/core
	$(CC) $(STRICT) -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -I$(SKETCH)/src $< $(PORTABLE) -o $@

$(BUILD)/avr $(BUILD)/bootloader: $(BUILD)/%: harness/%.c harness/console.h | $(BUILD)/core
	$(CC) -O2 -Wall -Werror -isystem $(SIMAVR) $< -lsimavr -lelf -o $@

$(BUILD)/%.c.o: $(SKETCH)/src/%.c $(HEADERS) | $(BUILD)/core
	avr-gcc $(AVR) $(STRICT) -c $< -o $@

$(BUILD)/core/%.c.o: $(CORE)/%.c | $(BUILD)/core
	avr-gcc $(AVR) -std=gnu11 -c $< -o $@

$(BUILD)/core/%.cpp.o: $(CORE)/%.cpp | $(BUILD)/core
	avr-g++ $(AVR_CXX) -fpermissive -c $< -o $@

$(BUILD)/core:
	mkdir -p $@
