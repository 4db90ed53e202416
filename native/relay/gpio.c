#include "gpio.h"
#include "orders.h"
#include "output.h"
#include "requests.h"
#include "session.h"
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* What the server calls itself when it requests a line. */
#define CONSUMER "busway"
#define CHIP_NAME "gpiochip"

/* The server has the kernel keep this many for a line, so one read takes them all. */
enum { EVENTS_AT_ONCE = 128 };

/* The only ioctls that are passed on. */
static const struct {
	uint32_t code;
	enum handle_kind kind;
} IOCTLS[] = {
	{ GPIO_GET_CHIPINFO_IOCTL, CHIP },
	{ GPIO_V2_GET_LINEINFO_IOCTL, CHIP },
	{ GPIO_V2_GET_LINE_IOCTL, CHIP },
	{ GPIO_V2_LINE_SET_CONFIG_IOCTL, LINE },
	{ GPIO_V2_LINE_GET_VALUES_IOCTL, LINE },
};

struct opening {
	struct task task;
	uint32_t chip;
	/* None of its lines is ours, so one that busway has may be an older relay's, with an order still to carry out. */
	bool may_wait;
};

struct control {
	struct task task;
	uint32_t code, timed_serial;
	/* The ioctl's struct, of which this is the largest. */
	struct gpio_v2_line_request memory;
};

void serve_find_chips(struct call *call)
{
	if (!is_whole(&call->body))
		return;
	struct bytes reply = { 0 };
	DIR *folder = opendir("/dev");
	for (struct dirent *entry; folder && (entry = readdir(folder));) {
		if (strncmp(entry->d_name, CHIP_NAME, strlen(CHIP_NAME)) != 0)
			continue;
		const char *digits = entry->d_name + strlen(CHIP_NAME);
		if (*digits && strspn(digits, "0123456789") == strlen(digits))
			put_u32(&reply, strtoul(digits, NULL, 10));
	}
	if (folder)
		closedir(folder);
	send_frame(REPLY, call->id, 0, &reply);
}

/* Turns a result that is a descriptor into a handle's number. */
static void add_descriptor(struct task *task, enum handle_kind kind, struct worker_name worker)
{
	if (task->result < 0)
		return;
	struct handle *handle = add_handle(kind, task->result, worker);
	task->result = handle ? (int32_t)handle->number : -EMFILE;
}

static bool is_held_by_busway(int chip, uint32_t line)
{
	struct gpio_v2_line_info info = { .offset = line };
	return ioctl(chip, GPIO_V2_GET_LINEINFO_IOCTL, &info) == 0 && strcmp(info.consumer, CONSUMER) == 0;
}

static int32_t open_chip(struct task *task)
{
	struct opening *opening = (struct opening *)task;
	char path[32];
	snprintf(path, sizeof path, "/dev/" CHIP_NAME "%u", opening->chip);
	int fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return -errno;
	struct gpiochip_info info = { 0 };
	if (opening->may_wait)
		ioctl(fd, GPIO_GET_CHIPINFO_IOCTL, &info);
	for (uint32_t line = 0; line < info.lines; line++)
		while (is_held_by_busway(fd, line) && wait_for_older_relay())
			;
	return fd;
}

static void add_chip(struct task *task)
{
	add_descriptor(task, CHIP, (struct worker_name){ CHIP_WORKER, ((struct opening *)task)->chip });
}

static bool has_open(uint32_t chip)
{
	for (struct handle *handle = first_handle(); handle; handle = handle->next)
		if (handle->kind != ADAPTER && handle->worker.number == chip)
			return true;
	return false;
}

void serve_open_chip(struct call *call)
{
	uint32_t chip = take_u32(&call->body);
	if (!is_whole(&call->body))
		return;
	struct opening *opening = new_task(sizeof *opening, (struct task){ open_chip, add_chip, .id = call->id });
	if (!opening)
		return;
	opening->chip = chip;
	opening->may_wait = !has_open(chip);
	give_task((struct worker_name){ CHIP_WORKER, chip }, &opening->task);
}

static int32_t perform_control(struct task *task)
{
	struct control *control = (struct control *)task;
	if (ioctl(task->handle->fd, control->code, &control->memory) < 0)
		return -errno;
	if (control->code != GPIO_V2_GET_LINE_IOCTL) {
		put(&task->reply, &control->memory, _IOC_SIZE(control->code));
		return 0;
	}
	int fd = control->memory.fd;
	fcntl(fd, F_SETFL, O_NONBLOCK);
	return fd;
}

static void finish_control(struct task *task)
{
	struct control *control = (struct control *)task;
	if (control->code == GPIO_V2_GET_LINE_IOCTL)
		add_descriptor(task, LINE, task->handle->worker);
	if (control->code == GPIO_V2_LINE_SET_CONFIG_IOCTL)
		end_change(task, control->timed_serial);
	/* The server takes an answer to be newer than every event that has not reached it. A closed line has no descriptor. */
	if (find_handle(task->handle->number, LINE))
		send_edges(task->handle);
}

static bool is_allowed(uint32_t code, enum handle_kind kind)
{
	for (size_t i = 0; i < sizeof IOCTLS / sizeof *IOCTLS; i++)
		if (IOCTLS[i].code == code && IOCTLS[i].kind == kind)
			return true;
	return false;
}

void serve_gpio_ioctl(struct call *call)
{
	uint32_t code = take_u32(&call->body);
	size_t size = _IOC_SIZE(code);
	const uint8_t *memory = take(&call->body, size);
	if (!require(&call->body, is_allowed(code, call->handle->kind)) || !is_whole(&call->body))
		return;
	struct task task = { perform_control, finish_control, .id = call->id, .handle = call->handle };
	struct control *control = new_task(sizeof *control, task);
	if (!control)
		return;
	control->code = code;
	memcpy(&control->memory, memory, size);
	if (code == GPIO_V2_LINE_SET_CONFIG_IOCTL)
		control->timed_serial = begin_change(call->handle);
	give_task(call->handle->worker, &control->task);
}

void send_edges(struct handle *line)
{
	if (line->is_deaf)
		return;
	struct gpio_v2_line_event events[EVENTS_AT_ONCE];
	ssize_t count = read(line->fd, events, sizeof events);
	if (count < 0 && (errno == EAGAIN || errno == EINTR))
		return;
	int result = count < 0 ? -errno : 0;
	struct bytes body = { 0 };
	if (count > 0)
		put(&body, events, count);
	/* A line whose chip has gone is readable for ever. */
	line->is_deaf = count <= 0;
	send_frame(EDGES, line->number, count == 0 ? -ENODEV : result, &body);
}

bool configure_line(int fd, const uint8_t *config)
{
	struct gpio_v2_line_config aligned;
	memcpy(&aligned, config, sizeof aligned);
	return ioctl(fd, GPIO_V2_LINE_SET_CONFIG_IOCTL, &aligned) == 0;
}
