/*
 * From requests as the server sends them to a list that i2c-list.c can run, and from that to its results.
 * The server gives only lengths. Every offset is worked out here, so no buffer can lie over another or outside the list.
 */
#pragma once
#include "../i2c-list.h"
#include "bytes.h"
#include "reader.h"

/*
 * Reads one request, and returns how many bytes it takes in a list. Unless `memory` is NULL, it also lays it out at
 * `offset` in that zeroed memory. That is only for a request that has been read once already, and found good.
 */
size_t take_request(struct reader *reader, uint8_t *memory, size_t offset);

/* How far the list got, with the time of each request and what it read. Returns whether one had a fault. */
bool put_results(struct bytes *reply, const struct list *list);

/* The four words of an SMBus command. */
struct smbus_words {
	int32_t is_read, command, size, offset;
};

static inline struct smbus_words *smbus_words_of(struct request *request)
{
	return (struct smbus_words *)(request->rest + request->addresses);
}
