/* What both harnesses speak. Each line of input is "<command> <number> <hex bytes>". It is answered by one line,
 * which lists what happened as words of the form "<event>=<value>". The first line of output tells of the boot. */
#ifndef CONSOLE_H
#define CONSOLE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    char command;
    long number;
    size_t length;
    uint8_t bytes[1 << 16];
} request;

static void fail(const char *cause) {
    fprintf(stderr, "%s\n", cause);
    exit(1);
}

static void report_sent(uint8_t byte) { printf("sent=%02x ", byte); }

/* Ends the last answer and reads the next request. False at the end of input. */
static bool next_request(request *next) {
    putchar('\n');
    fflush(stdout);
    if (scanf(" %c %ld", &next->command, &next->number) != 2) return false;
    next->length = 0;
    if (getchar() != ' ') fail("A space must follow the number.");
    for (int high; (high = getchar()) != '\n' && high != EOF;) {
        char digits[] = {(char)high, (char)getchar(), 0};
        if (next->length == sizeof next->bytes) fail("The request is too long. Send it in parts.");
        next->bytes[next->length++] = (uint8_t)strtoul(digits, NULL, 16);
    }
    return true;
}

#endif
