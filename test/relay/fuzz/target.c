/*
 * libFuzzer's target: all of the relay but its main loop and its threads, on a kernel that touches every byte which a
 * real one might. The first byte of an input says in what pieces the rest arrives, and tasks are done between pieces.
 *
 * fuzz.ts compiles the relay with `open`, `ioctl` and so on renamed to the functions here.
 */
#include "../../../native/relay/adapters.h"
#include "../../../native/relay/orders.h"
#include "../../../native/relay/output.h"
#include "../../../native/relay/requests.h"
/* For `last_number`, so that each input's handles count from 1. */
#include "../../../native/relay/handles.c"
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <time.h>

enum { ABSENT = 0x33, OWNED_BY_DRIVER = 0x44 };

static struct task *waiting, **last_waiting = &waiting;
static int64_t clock_ns;

void give_task(struct worker_name name, struct task *task)
{
	(void)name;
	task->next = NULL;
	*last_waiting = task;
	last_waiting = &task->next;
}

static void do_tasks(void)
{
	while (waiting) {
		struct task *task = waiting;
		if (!(waiting = task->next))
			last_waiting = &waiting;
		perform_task(task);
		finish_task(task);
	}
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
	(void)clock;
	clock_ns += NS_PER_MS;
	*now = (struct timespec){ clock_ns / (1000 * NS_PER_MS), clock_ns % (1000 * NS_PER_MS) };
	return 0;
}

int nanosleep(const struct timespec *time, struct timespec *left)
{
	(void)time, (void)left;
	return 0;
}

static void look_at(const void *memory, size_t count)
{
	for (size_t i = 0; i < count; i++)
		(void)((const volatile uint8_t *)memory)[i];
}

ssize_t write(int fd, const void *bytes, size_t count)
{
	assert(fd == STDOUT_FILENO);
	look_at(bytes, count);
	return count;
}

/* The sysfs that fuzz.ts makes has "secret" in the name of all that is out of bounds. */
int open(const char *path, int flags, ...)
{
	if (strncmp(path, "/dev/i2c-", 9) == 0 || strncmp(path, "/dev/gpiochip", 13) == 0)
		return strchr(path, '9') ? (errno = ENOENT, -1) : memfd_create("device", 0);
	const char *root = getenv("BUSWAY_SYSFS");
	assert(strncmp(path, root, strlen(root)) == 0 && !strstr(path, "secret"));
	if ((flags & O_ACCMODE) == O_RDONLY)
		return openat(AT_FDCWD, path, flags);
	assert(strcmp(strrchr(path, '/'), "/eeprom") == 0);
	return openat(AT_FDCWD, "/dev/null", flags);
}

static int transfer(struct i2c_rdwr_ioctl_data *data)
{
	for (struct i2c_msg *message = data->msgs; message < data->msgs + data->nmsgs; message++) {
		if (message->addr == ABSENT)
			return errno = ENXIO, -1;
		if (message->flags & I2C_M_RD)
			memset(message->buf, 0xff, message->len);
		look_at(message->buf, message->len);
	}
	return data->nmsgs;
}

int ioctl(int fd, unsigned long code, ...)
{
	va_list values;
	va_start(values, code);
	void *argument = va_arg(values, void *);
	va_end(values);
	assert(fcntl(fd, F_GETFD) >= 0);
	if (code == I2C_SLAVE && (uintptr_t)argument == OWNED_BY_DRIVER)
		return errno = EBUSY, -1;
	if (code == I2C_RDWR)
		return transfer(argument);
	if (code == I2C_SMBUS)
		memset(((struct i2c_smbus_ioctl_data *)argument)->data, 0xff, sizeof(union i2c_smbus_data));
	if (_IOC_SIZE(code) > 0)
		memset(argument, 0, _IOC_SIZE(code));
	if (code == GPIO_V2_GET_LINE_IOCTL)
		((struct gpio_v2_line_request *)argument)->fd = memfd_create("line", 0);
	return 0;
}

static int lowest_free_descriptor(void)
{
	int fd = dup(STDERR_FILENO);
	close(fd);
	return fd;
}

static void wind_up(void)
{
	end_session("the input has ended");
	drop_input();
	for (struct handle *handle = first_handle(); handle; handle = handle->next)
		interrupt_runs(handle);
	while (has_tasks()) {
		int64_t due_ns = start_due_orders();
		/* Otherwise the relay would never exit. */
		assert(waiting || due_ns != NEVER || !has_tasks());
		do_tasks();
		if (due_ns != NEVER && due_ns > clock_ns)
			clock_ns = due_ns;
	}
	while (first_handle()) {
		close_handle(first_handle(), 0);
		do_tasks();
	}
	flush_output();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	if (size == 0)
		return 0;
	int free_before = lowest_free_descriptor();
	size_t piece = 1 + 4 * data[0];
	clock_ns = last_number = 0;
	begin_session();
	for (size_t at = 1; at < size && !is_ending(); at += piece) {
		receive(data + at, size - at < piece ? size - at : piece);
		do_tasks();
		start_due_orders();
		flush_output();
	}
	wind_up();
	assert(lowest_free_descriptor() == free_before);
	return 0;
}
