/* What the test programs share. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

static inline void show(const char *what, long result)
{
	if (result < 0)
		printf("%s: %s\n", what, strerrorname_np(errno));
	else
		printf("%s: %ld\n", what, result);
}

static inline void dump(const unsigned char *bytes, int count)
{
	for (int index = 0; index < count; index++)
		printf("%02x", bytes[index]);
	putchar('\n');
}

static inline int smbus(int fd, int read_write, int command, int size, void *data)
{
	return ioctl(fd, I2C_SMBUS, &(struct i2c_smbus_ioctl_data){ read_write, command, size, data });
}
