#include "session.h"
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>

enum { HELLO_WITHIN_MS = 60000, ORDERS_TAKE_MS = 2000, LOOK_EVERY_MS = 20 };

static struct {
	int64_t greeted_ns, silence_ns;
	atomic_bool is_ending;
	char why[160];
} session;

int64_t now_ns(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 * NS_PER_MS + now.tv_nsec;
}

void sleep_ms(uint32_t ms)
{
	nanosleep(&(struct timespec){ .tv_sec = ms / 1000, .tv_nsec = ms % 1000 * NS_PER_MS }, NULL);
}

void begin_session(void)
{
	session.greeted_ns = NEVER;
	session.silence_ns = HELLO_WITHIN_MS * NS_PER_MS;
	atomic_store_explicit(&session.is_ending, false, memory_order_relaxed);
}

void greet(uint32_t silence_ms)
{
	session.greeted_ns = now_ns();
	session.silence_ns = silence_ms * NS_PER_MS;
}

bool is_greeted(void)
{
	return session.greeted_ns != NEVER;
}

int64_t silence_ns(void)
{
	return session.silence_ns;
}

void end_session(const char *format, ...)
{
	if (is_ending())
		return;
	va_list values;
	va_start(values, format);
	vsnprintf(session.why, sizeof session.why, format, values);
	va_end(values);
	atomic_store_explicit(&session.is_ending, true, memory_order_relaxed);
}

const char *why_ending(void)
{
	return session.why;
}

bool is_ending(void)
{
	return atomic_load_explicit(&session.is_ending, memory_order_relaxed);
}

bool wait_for_older_relay(void)
{
	/* What its server sent last may reach it just short of one silence late, and it then waits for another. */
	if (is_ending() || now_ns() - session.greeted_ns > 2 * session.silence_ns + ORDERS_TAKE_MS * NS_PER_MS)
		return false;
	sleep_ms(LOOK_EVERY_MS);
	return true;
}
