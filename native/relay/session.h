/* The relay's life: it serves until it has a reason to end, carries out its orders, and exits. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

#define NS_PER_MS INT64_C(1000000)
#define NEVER INT64_MAX

/* On the monotonic clock, as the kernel's edges are. */
int64_t now_ns(void);
void sleep_ms(uint32_t ms);

void begin_session(void);
/* The server's HELLO, which says how long it may be silent. */
void greet(uint32_t silence_ms);
bool is_greeted(void);
int64_t silence_ns(void);

/* The first reason is kept. An empty one is the usual ending, when the input has been closed. */
void end_session(const char *format, ...) __attribute__((format(printf, 1, 2)));
const char *why_ending(void);
/* This and the next are for any thread. */
bool is_ending(void);
/* Waits a moment for an older relay to let go of something. False, at once, if such a relay should have gone by now. */
bool wait_for_older_relay(void);
