/*
 * Another process on the wire of WIRE_DIR.
 *
 *   tool turn KNOB NUMBER...
 *   tool transfer BUS ADDRESS BYTES-TO-READ [BYTE-TO-WRITE...]   prints what it read, as it is
 *   tool timeout BUS                                             prints what I2C_TIMEOUT set, in milliseconds
 */
#include "wire.h"
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int fail(const char *why)
{
	fputs(why, stderr);
	return 1;
}

static int turn(int count, char **words)
{
	for (; count >= 2; count -= 2, words += 2) {
		int knob = 0;
		while (knob < KNOB_COUNT && strcmp(knob_names[knob], words[0]))
			knob++;
		if (knob == KNOB_COUNT)
			return fail("no such knob");
		rack->knobs[knob] = atoi(words[1]);
	}
	return count ? fail("a knob needs a number") : 0;
}

static int make_transfer(int bus, int count, char **words)
{
	static uint8_t out[256], in[8192];
	int address = atoi(words[0]), wanted = atoi(words[1]), given = count - 2;
	if (given > (int)sizeof out || wanted < 0 || wanted > (int)sizeof in)
		return fail("too many bytes");
	for (int i = 0; i < given; i++)
		out[i] = atoi(words[2 + i]);
	struct i2c_msg msgs[2] = { { address, 0, given, out }, { address, I2C_M_RD, wanted, in } };
	int writes = given || !wanted, error = transfer(bus, msgs + !writes, writes + !!wanted);
	if (error)
		return fail(strerror(error));
	fwrite(in, 1, wanted, stdout);
	return 0;
}

int main(int argc, char **argv)
{
	if (argc >= 2 && !strcmp(argv[1], "turn"))
		return turn(argc - 2, argv + 2);
	int bus = argc >= 3 ? atoi(argv[2]) : 0;
	if (bus < 1 || bus > BUSES)
		return fail("no such bus");
	if (argc >= 5 && !strcmp(argv[1], "transfer"))
		return make_transfer(bus, argc - 3, argv + 3);
	if (!strcmp(argv[1], "timeout"))
		return printf("%d", rack->timeout_ms[bus]) < 0;
	return fail("no such command");
}
