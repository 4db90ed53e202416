/* Bytes that grow as they are added to. Numbers are little-endian. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct bytes {
	uint8_t *data;
	size_t length, capacity;
	/* Memory ran out, so something is missing. */
	bool is_spoilt;
};

void put(struct bytes *bytes, const void *data, size_t count);
void put_u8(struct bytes *bytes, uint8_t number);
void put_u16(struct bytes *bytes, uint16_t number);
void put_u32(struct bytes *bytes, uint32_t number);
void put_u64(struct bytes *bytes, uint64_t number);
/* Its length in two bytes, and then the text. */
void put_text(struct bytes *bytes, const char *text);
/* Removes so many from the start. */
void drop(struct bytes *bytes, size_t count);
void free_bytes(struct bytes *bytes);
