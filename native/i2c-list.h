/*
 * A list of i2c-dev requests, and how it is run. The addon and the relay both use this.
 *
 * A list is trusted: its offsets are not checked here. native-list.ts lays one out for the addon, and
 * relay/list.c for the relay.
 */
#pragma once
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum { TEN_BIT_ADDRESS = 0x8000, OWN_BUS = -1 };
enum outcome { NOT_RUN, DONE, OPEN, SETUP, OWNED, TRANSFER, CUT_SHORT };
enum { FORCE = 1, SMBUS = 2, PEC = 4 };

struct request {
	int32_t outcome, value, duration_us;
	/* How many words the whole request has, and where its reads begin. */
	int32_t words, reads_at;
	int32_t bus, flags, addresses, messages;
	/* The addresses; then address, flags, length and offset for each message, or read, command, size and offset. */
	int32_t rest[];
};

struct list {
	uint8_t *memory;
	uint32_t count;
	/* It is skipped unless the list before it ran whole. */
	bool follows;
	atomic_bool interrupted;
};

/* An open /dev/i2c-N, with the flags that stay on its descriptor. */
struct adapter {
	int fd, bus;
	bool ten_bit, pec;
};

static inline struct request *next_request(struct request *request)
{
	return (struct request *)((int32_t *)request + request->words);
}

/* Stops the list after its current request. Relaxed order needs no barrier, which ARMv5 would get from the kernel. */
static inline void interrupt_list(struct list *list)
{
	atomic_store_explicit(&list->interrupted, true, memory_order_relaxed);
}

/* Returns the descriptor, or -1 with errno set. */
int open_adapter(struct adapter *adapter, int bus);
void close_adapter(struct adapter *adapter);

/* Returns whether every request succeeded, with no interrupt. That is the next list's `last_was_whole`. */
bool run_list(struct adapter *own, struct list *list, bool last_was_whole);

/*
 * Keeps other servers and relays off an adapter until the descriptor is closed. Returns 0, or an errno.
 * With EAGAIN, `holder` is the process that has it.
 */
int lock_adapter(int fd, int *holder);

/* Whether a kernel driver owns the address. Asking aims the descriptor at it. */
bool is_owned(int fd, int address);
