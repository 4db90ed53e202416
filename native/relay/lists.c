#include "lists.h"
#include <linux/i2c-dev.h>
#include <linux/i2c.h>

enum {
	MOST_MESSAGE_BYTES = 8192,
	MOST_ADDRESS = 0x3ff,
	/* The kernel's own I2C_CLIENT_PEC, which some drivers look for in a counted read. */
	MESSAGE_PEC = 0x0004,
	MESSAGE_FLAGS = I2C_M_RD | I2C_M_TEN | I2C_M_RECV_LEN | MESSAGE_PEC,
	WORD = sizeof(int32_t),
};

/*
 * A request is its header, its addresses, four words for each message, a word for how many bytes of an SMBus command
 * are wanted, and its buffers. `words` and `buffers` are the offsets of the next of each.
 */
struct layout {
	uint8_t *memory;
	size_t words, buffers;
};

static void add_word(struct layout *layout, int32_t word)
{
	if (layout->memory)
		memcpy(layout->memory + layout->words, &word, WORD);
	layout->words += WORD;
}

/* Reads what a buffer holds beforehand, and adds the word that says where it is. */
static size_t add_buffer(struct layout *layout, struct reader *reader, size_t size)
{
	size_t filled = take_up_to(reader, 2, size);
	const uint8_t *data = take(reader, filled);
	if (layout->memory && data)
		memcpy(layout->memory + layout->buffers, data, filled);
	add_word(layout, layout->buffers);
	layout->buffers += size;
	return filled;
}

static void add_smbus(struct layout *layout, struct reader *reader)
{
	add_word(layout, take_up_to(reader, 1, I2C_SMBUS_READ));
	add_word(layout, take_u8(reader));
	add_word(layout, take_up_to(reader, 1, I2C_SMBUS_I2C_BLOCK_DATA));
	uint32_t wanted = take_up_to(reader, 1, sizeof(union i2c_smbus_data));
	add_buffer(layout, reader, sizeof(union i2c_smbus_data));
	add_word(layout, wanted);
}

static void add_message(struct layout *layout, struct reader *reader)
{
	add_word(layout, take_up_to(reader, 2, MOST_ADDRESS));
	uint32_t flags = take_u16(reader);
	add_word(layout, flags);
	uint32_t length = take_up_to(reader, 2, MOST_MESSAGE_BYTES);
	add_word(layout, length);
	size_t filled = add_buffer(layout, reader, length);
	require(reader, (flags & ~MESSAGE_FLAGS) == 0 && (flags & I2C_M_RD || filled == length));
}

size_t take_request(struct reader *reader, uint8_t *memory, size_t offset)
{
	struct request header = { .bus = (int32_t)take_u32(reader) };
	header.flags = take_up_to(reader, 1, FORCE | SMBUS | PEC);
	header.addresses = take_u8(reader);
	header.messages = take_up_to(reader, 1, I2C_RDWR_IOCTL_MAX_MSGS);
	bool is_smbus = header.flags & SMBUS;
	/* An SMBus command with no address would go wherever the last one went. */
	require(reader, is_smbus ? header.messages == 1 && header.addresses > 0 : header.messages > 0);
	if (!require(reader, header.bus >= OWN_BUS))
		return 0;

	struct layout layout = { .memory = memory, .words = offset + sizeof header };
	layout.buffers = layout.words + WORD * (header.addresses + 4 * header.messages + 1);
	for (int i = 0; i < header.addresses; i++) {
		uint32_t address = take_u16(reader);
		require(reader, (address & ~TEN_BIT_ADDRESS) <= MOST_ADDRESS);
		add_word(&layout, address);
	}
	for (int i = 0; i < header.messages; i++)
		(is_smbus ? add_smbus : add_message)(&layout, reader);
	header.words = (layout.buffers - offset + WORD - 1) / WORD;
	if (memory)
		memcpy(memory + offset, &header, sizeof header);
	return header.words * WORD;
}

static void put_reads(struct bytes *reply, const struct request *request, const uint8_t *memory)
{
	const int32_t *word = request->rest + request->addresses;
	if (request->flags & SMBUS) {
		put(reply, memory + word[3], word[4]);
		return;
	}
	for (int i = 0; i < request->messages; i++, word += 4)
		if (word[1] & I2C_M_RD)
			put(reply, memory + word[3], word[2]);
}

bool put_results(struct bytes *reply, const struct list *list)
{
	struct request *request = (struct request *)list->memory;
	for (uint32_t i = 0; i < list->count && request->outcome != NOT_RUN; i++, request = next_request(request)) {
		put_u8(reply, request->outcome);
		put_u32(reply, request->duration_us);
		if (request->outcome != DONE) {
			put_u32(reply, request->value);
			return true;
		}
		put_reads(reply, request, list->memory);
	}
	return false;
}
