/* The only way to the bytes that the server sent. Reading past their end gives zeros, and spoils the reader. */
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the protocol carries the kernel's structs as they are");

struct reader {
	const uint8_t *at;
	size_t left;
	bool is_spoilt;
};

/* Spoils the reader unless the condition holds. Returns whether the reader is still good. */
static inline bool require(struct reader *reader, bool condition)
{
	if (!condition)
		*reader = (struct reader){ .at = reader->at, .is_spoilt = true };
	return !reader->is_spoilt;
}

/* Whether all was read, and no more. A request has no effect unless this holds. */
static inline bool is_whole(struct reader *reader)
{
	return require(reader, reader->left == 0);
}

/* NULL if there are not so many. */
static inline const uint8_t *take(struct reader *reader, size_t count)
{
	if (!require(reader, count <= reader->left))
		return NULL;
	reader->at += count;
	reader->left -= count;
	return reader->at - count;
}

/* Byte by byte, since ARMv5 cannot load a word that is not aligned. */
static inline uint32_t take_number(struct reader *reader, size_t size)
{
	const uint8_t *bytes = take(reader, size);
	uint32_t number = 0;
	while (bytes && size-- > 0)
		number = number << 8 | bytes[size];
	return number;
}

static inline uint32_t take_u8(struct reader *reader)
{
	return take_number(reader, 1);
}

static inline uint32_t take_u16(struct reader *reader)
{
	return take_number(reader, 2);
}

static inline uint32_t take_u32(struct reader *reader)
{
	return take_number(reader, 4);
}

/* A number of `size` bytes, which may be `most` at most. */
static inline uint32_t take_up_to(struct reader *reader, size_t size, uint32_t most)
{
	uint32_t number = take_number(reader, size);
	return require(reader, number <= most) ? number : 0;
}
