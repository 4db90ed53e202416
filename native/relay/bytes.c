#include "bytes.h"
#include <stdlib.h>
#include <string.h>

/* More than this is given back when it is empty, so that one large message does not keep the relay large. */
enum { USUAL_BYTES = 32 << 10, LEAST_BYTES = 256 };

void put(struct bytes *bytes, const void *data, size_t count)
{
	if (count == 0 || bytes->is_spoilt)
		return;
	if (count > bytes->capacity - bytes->length) {
		size_t capacity = LEAST_BYTES + count + bytes->length + bytes->length / 2;
		uint8_t *grown = realloc(bytes->data, capacity);
		if (!grown) {
			bytes->is_spoilt = true;
			return;
		}
		bytes->data = grown;
		bytes->capacity = capacity;
	}
	memcpy(bytes->data + bytes->length, data, count);
	bytes->length += count;
}

void put_u8(struct bytes *bytes, uint8_t number)
{
	put(bytes, &number, sizeof number);
}

void put_u16(struct bytes *bytes, uint16_t number)
{
	put(bytes, &number, sizeof number);
}

void put_u32(struct bytes *bytes, uint32_t number)
{
	put(bytes, &number, sizeof number);
}

void put_u64(struct bytes *bytes, uint64_t number)
{
	put(bytes, &number, sizeof number);
}

void put_text(struct bytes *bytes, const char *text)
{
	put_u16(bytes, strlen(text));
	put(bytes, text, strlen(text));
}

void drop(struct bytes *bytes, size_t count)
{
	if (count == 0)
		return;
	bytes->length -= count;
	memmove(bytes->data, bytes->data + count, bytes->length);
	if (bytes->length == 0 && bytes->capacity > USUAL_BYTES)
		free_bytes(bytes);
}

void free_bytes(struct bytes *bytes)
{
	free(bytes->data);
	*bytes = (struct bytes){ 0 };
}
