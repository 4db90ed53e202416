/*
 * The baseline: a local program with no network and no lock, one ioctl to a transfer, on /dev/i2c-1.
 * `local JOB TIMES` prints the microseconds that each time took.
 */
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>

static int fd;

static void check(int ok, const char *what)
{
	if (!ok)
		fprintf(stderr, "%s\n", what), exit(1);
}

static void exchange(int address, unsigned char *out, int out_length, unsigned char *in, int in_length)
{
	struct i2c_msg messages[] = { { address, 0, out_length, out }, { address, I2C_M_RD, in_length, in } };
	check(ioctl(fd, I2C_RDWR, &(struct i2c_rdwr_ioctl_data){ messages, in_length ? 2 : 1 }) >= 0, "a transfer failed");
}

static int read_word(int address, unsigned char command)
{
	unsigned char value[2];
	exchange(address, &command, 1, value, 2);
	return value[0] | value[1] << 8;
}

static void word(void) { check(read_word(0x60, 0x88) == 0xf030, "a wrong word"); }

/* The same word as an SMBus command, which is what the SDK's readWord asks for. */
static void smbus(void)
{
	static int is_aimed;
	union i2c_smbus_data data;
	if (!is_aimed++)
		check(ioctl(fd, I2C_SLAVE, 0x60) == 0, "cannot set the address");
	struct i2c_smbus_ioctl_data command = { I2C_SMBUS_READ, 0x88, I2C_SMBUS_WORD_DATA, &data };
	check(ioctl(fd, I2C_SMBUS, &command) == 0 && data.word == 0xf030, "a wrong word");
}

static void page(void)
{
	static unsigned char rail;
	rail = (rail + 1) % 4;
	exchange(0x60, (unsigned char[]){ 0, rail }, 2, NULL, 0);
	check(read_word(0x60, 0x8b) == 0x200 * (rail + 1), "a wrong rail");
}

static void sweep(void)
{
	for (int segment = 0; segment < 16; segment++) {
		int mux = 0x72 + segment / 8;
		exchange(mux, &(unsigned char){ 1 << segment % 8 }, 1, NULL, 0);
		for (int sensor = 0; sensor < 4; sensor++)
			check(read_word(0x48 + sensor, 0) == (0x8000 | (10 + 4 * segment + sensor)), "a wrong temperature");
		if (segment % 8 == 7)
			exchange(mux, &(unsigned char){ 0 }, 1, NULL, 0);
	}
}

static void dump(void)
{
	static unsigned char offset[2], rom[4096];
	exchange(0x54, offset, 2, rom, sizeof rom);
	for (int i = 0; i < 4096; i++)
		check(rom[i] == (unsigned char)(i + (i >> 8)), "a wrong byte");
}

static double microseconds(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

int main(int count, char **words)
{
	check(count == 3, "usage: local word|smbus|page|sweep|dump TIMES");
	check((fd = open("/dev/i2c-1", O_RDWR)) >= 0, "cannot open /dev/i2c-1");
	const char *name = words[1];
	void (*job)(void) = !strcmp(name, "word") ? word : !strcmp(name, "page") ? page : !strcmp(name, "sweep") ? sweep : dump;
	if (!strcmp(name, "smbus"))
		job = smbus;
	for (int times = atoi(words[2]); times > 0; times--) {
		double began = microseconds();
		job();
		printf("%.1f\n", microseconds() - began);
	}
}
