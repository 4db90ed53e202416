/*
 * Preloaded, this makes a /dev/gpiochip0 of four lines out of the folder GPIO_DIR. A requested line is the FIFO `lineN`,
 * locked, to which a test writes the kernel's events. Each set-config adds "MICROSECONDS LINE MODE" to `log`.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { LINES = 4 };

static int open_own(const char *name, int flags)
{
	char path[512];
	snprintf(path, sizeof path, "%s/%s", getenv("GPIO_DIR"), name);
	return openat(AT_FDCWD, path, flags, 0600);
}

static int take_line(unsigned line)
{
	char name[16];
	snprintf(name, sizeof name, "line%u", line);
	int fd = open_own(name, O_RDWR);
	if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) == 0)
		return fd;
	close(fd);
	return errno = EBUSY, -1;
}

static int line_of(int fd)
{
	char link[32], path[512] = "";
	snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
	ssize_t length = readlink(link, path, sizeof path - 1);
	return length > 0 ? path[length - 1] - '0' : -1;
}

static int configure(int fd, const struct gpio_v2_line_config *config)
{
	const char *mode = "input";
	if (config->flags & GPIO_V2_LINE_FLAG_OUTPUT)
		mode = config->attrs[0].attr.values & 1 ? "high" : "low";
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	int log = open_own("log", O_WRONLY | O_APPEND | O_CREAT);
	dprintf(log, "%lld %d %s\n", now.tv_sec * 1000000LL + now.tv_nsec / 1000, line_of(fd), mode);
	return close(log);
}

static int describe_line(struct gpio_v2_line_info *info)
{
	int fd = take_line(info->offset);
	if (fd >= 0)
		return close(fd);
	strcpy(info->consumer, "busway");
	info->flags = GPIO_V2_LINE_FLAG_USED;
	return 0;
}

int open64(const char *path, int flags, ...)
{
	if (strcmp(path, "/dev/gpiochip0") == 0)
		return open_own("chip", O_RDWR | O_CREAT);
	int (*next)(const char *, int, ...) = dlsym(RTLD_NEXT, "open64");
	return next(path, flags, 0600);
}

int ioctl(int fd, unsigned long code, ...)
{
	va_list values;
	va_start(values, code);
	void *argument = va_arg(values, void *);
	va_end(values);
	struct gpio_v2_line_request *request = argument;
	switch (code) {
	case GPIO_GET_CHIPINFO_IOCTL:
		*(struct gpiochip_info *)argument = (struct gpiochip_info){ "gpiochip0", "model", LINES };
		return 0;
	case GPIO_V2_GET_LINEINFO_IOCTL:
		return describe_line(argument);
	case GPIO_V2_GET_LINE_IOCTL:
		return (request->fd = take_line(request->offsets[0])) < 0 ? -1 : 0;
	case GPIO_V2_LINE_SET_CONFIG_IOCTL:
		return configure(fd, argument);
	case GPIO_V2_LINE_GET_VALUES_IOCTL:
		((struct gpio_v2_line_values *)argument)->bits = 1;
		return 0;
	}
	int (*next)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
	return next(fd, code, argument);
}
