#include "adapters.h"
#include "lists.h"
#include "orders.h"
#include "output.h"
#include "requests.h"
#include "session.h"
#include <errno.h>
#include <linux/i2c-dev.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { ADDRESSES = 0x80 };

struct opening {
	struct task task;
	struct adapter adapter;
};

struct run {
	struct task task;
	/* The adapter's next, of those that have not finished. */
	struct run *next;
	uint32_t timed_serial;
	struct list list;
	int32_t memory[];
};

/* Returns 0 or an errno, as `lock_adapter` does. Until an older relay has gone, a stale list of its may still run. */
static int lock_patiently(int fd, int *holder)
{
	int error;
	do
		error = lock_adapter(fd, holder);
	while (error == EAGAIN && *holder != getpid() && wait_for_older_relay());
	return error;
}

static int32_t open_and_lock(struct task *task)
{
	struct adapter *adapter = &((struct opening *)task)->adapter;
	if (open_adapter(adapter, adapter->bus) < 0)
		return -errno;
	int holder = 0;
	int error = lock_patiently(adapter->fd, &holder);
	if (error && error != EAGAIN) {
		close_adapter(adapter);
		return -error;
	}
	unsigned long funcs = 0;
	put_u32(&task->reply, ioctl(adapter->fd, I2C_FUNCS, &funcs) < 0 ? errno : 0);
	put_u32(&task->reply, funcs);
	put_u32(&task->reply, error ? holder : -1);
	return 0;
}

static void add_adapter(struct task *task)
{
	struct adapter *adapter = &((struct opening *)task)->adapter;
	if (task->result < 0)
		return;
	struct handle *handle = add_handle(ADAPTER, adapter->fd, (struct worker_name){ BUS_WORKER, adapter->bus });
	task->result = handle ? (int32_t)handle->number : -EMFILE;
	if (!handle)
		return;
	handle->adapter = *adapter;
	handle->last_was_whole = true;
}

void serve_open_adapter(struct call *call)
{
	uint32_t bus = take_up_to(&call->body, 4, INT32_MAX);
	if (!is_whole(&call->body))
		return;
	struct opening *opening = new_task(sizeof *opening, (struct task){ open_and_lock, add_adapter, .id = call->id });
	if (!opening)
		return;
	opening->adapter.bus = bus;
	give_task((struct worker_name){ BUS_WORKER, bus }, &opening->task);
}

/* Our own descriptor cannot tell: it stays open, and some USB drivers then report every transfer as a NACK. */
bool has_gone(const struct handle *adapter)
{
	struct adapter fresh;
	if (open_adapter(&fresh, adapter->worker.number) < 0)
		return errno == ENOENT || errno == ENODEV || errno == ENXIO;
	struct stat now, ours;
	/* A file that is in no folder is made anew by each open, so its inode says nothing. */
	bool is_another = !fstat(fresh.fd, &now) && !fstat(adapter->fd, &ours) && now.st_nlink > 0 && now.st_ino != ours.st_ino;
	close_adapter(&fresh);
	return is_another;
}

static int32_t perform_run(struct task *task)
{
	struct handle *handle = task->handle;
	struct list *list = &((struct run *)task)->list;
	handle->last_was_whole = run_list(&handle->adapter, list, handle->last_was_whole);
	return put_results(&task->reply, list) && has_gone(handle);
}

static void finish_run(struct task *task)
{
	struct run *run = (struct run *)task;
	/* They finish in order, so this is the first. */
	task->handle->runs = run->next;
	end_change(task, run->timed_serial);
}

void serve_run_list(struct call *call)
{
	bool follows = take_up_to(&call->body, 1, true);
	struct reader again = call->body;
	size_t size = 0;
	while (call->body.left > 0 && require(&call->body, size <= MOST_FRAME_BYTES))
		size += take_request(&call->body, NULL, 0);
	if (!require(&call->body, size <= MOST_FRAME_BYTES))
		return;
	struct run *run = new_task(sizeof *run + size, (struct task){ perform_run, finish_run, .id = call->id, .handle = call->handle });
	if (!run)
		return;
	run->list.memory = (uint8_t *)run->memory;
	run->list.follows = follows;
	for (size_t offset = 0; again.left > 0; run->list.count++)
		offset += take_request(&again, run->list.memory, offset);

	struct run **last = &call->handle->runs;
	while (*last)
		last = &(*last)->next;
	*last = run;
	run->timed_serial = begin_change(call->handle);
	give_task(call->handle->worker, &run->task);
}

void interrupt_runs(struct handle *adapter)
{
	for (struct run *run = adapter->runs; run; run = run->next)
		interrupt_list(&run->list);
}

void serve_interrupt(struct call *call)
{
	if (!is_whole(&call->body))
		return;
	interrupt_runs(call->handle);
	send_frame(REPLY, call->id, 0, NULL);
}

void serve_set_timeout(struct call *call)
{
	unsigned long ticks = take_up_to(&call->body, 4, INT32_MAX);
	if (is_whole(&call->body))
		send_frame(REPLY, call->id, ioctl(call->handle->fd, I2C_TIMEOUT, ticks) < 0 ? -errno : 0, NULL);
}

/* The kernel answers from its own memory. The descriptor is a fresh one, since asking changes where it is aimed. */
void serve_find_owned(struct call *call)
{
	uint32_t bus = take_up_to(&call->body, 4, INT32_MAX);
	if (!is_whole(&call->body))
		return;
	struct adapter adapter;
	struct bytes reply = { 0 };
	int result = open_adapter(&adapter, bus) < 0 ? -errno : 0;
	for (int address = 0; address < ADDRESSES && result == 0; address++)
		if (is_owned(adapter.fd, address))
			put_u8(&reply, address);
	close_adapter(&adapter);
	send_frame(REPLY, call->id, result, &reply);
}
