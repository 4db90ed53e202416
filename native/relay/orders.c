#include "orders.h"
#include "chores.h"
#include "output.h"
#include "requests.h"
#include "session.h"
#include <errno.h>

/* It is a task from the start, so that no lack of room can keep it from being carried out. */
struct order {
	struct task task;
	size_t length;
	uint8_t steps[];
};

static unsigned failures;

static int32_t perform_order(struct task *task)
{
	struct order *order = (struct order *)task;
	return carry_out((struct reader){ .at = order->steps, .left = order->length }, task->handle) ? 0 : -EIO;
}

static void count_failure(struct task *task)
{
	failures += task->result < 0;
}

static struct order *new_order(struct handle *handle, const uint8_t *steps, size_t length)
{
	struct task task = { perform_order, count_failure, .is_owed = true, .handle = handle };
	struct order *order = new_task(sizeof *order + length, task);
	if (order) {
		order->length = length;
		memcpy(order->steps, steps, length);
	}
	return order;
}

static void drop_order(struct order **order)
{
	if (*order)
		finish_task(&(*order)->task);
	*order = NULL;
}

/* Reads the rest of the body, which is empty to withdraw the order. If this fails, the order before it stands. */
static bool replace_order(struct call *call, struct order **place)
{
	struct reader steps = call->body;
	if (!check_order(&call->body, call->handle->kind))
		return false;
	struct order *order = NULL;
	if (steps.left > 0 && !(order = new_order(call->handle, steps.at, steps.left)))
		return false;
	drop_order(place);
	*place = order;
	send_frame(REPLY, call->id, 0, NULL);
	return true;
}

void serve_leave_order(struct call *call)
{
	replace_order(call, &call->handle->standing);
}

void serve_time_order(struct call *call)
{
	struct handle *handle = call->handle;
	uint32_t after_ms = take_u32(&call->body);
	if (!replace_order(call, &handle->timed))
		return;
	handle->after_ms = after_ms;
	handle->timed_serial++;
	handle->due_ns = NEVER;
}

uint32_t begin_change(struct handle *handle)
{
	handle->changes_out++;
	return handle->timed_serial;
}

void end_change(const struct task *change, uint32_t timed_serial)
{
	struct handle *handle = change->handle;
	handle->changes_out--;
	/* One that failed may still have begun the pulse. One that was skipped has not. */
	if (handle->timed && timed_serial == handle->timed_serial && change->result != -ECANCELED)
		handle->due_ns = change->ended_ns + handle->after_ms * NS_PER_MS;
}

static void start_order(struct handle *handle, struct order **place, struct order *next)
{
	struct order *order = *place;
	*place = next;
	if (order)
		give_task(handle->worker, &order->task);
}

int64_t start_due_orders(void)
{
	int64_t now = now_ns(), next_ns = NEVER;
	for (struct handle *handle = first_handle(); handle; handle = handle->next) {
		/* A change that is out may be the start of the pulse, which must not be cut short. */
		if (handle->changes_out > 0)
			continue;
		if (handle->due_ns <= now) {
			handle->due_ns = NEVER;
			/* A later change starts the count again, and for that a copy stays. */
			start_order(handle, &handle->timed, new_order(handle, handle->timed->steps, handle->timed->length));
		}
		if (handle->due_ns < next_ns)
			next_ns = handle->due_ns;
		if (is_ending() && handle->due_ns == NEVER) {
			drop_order(&handle->timed);
			start_order(handle, &handle->standing, NULL);
		}
	}
	return next_ns;
}

void drop_orders(struct handle *handle)
{
	drop_order(&handle->standing);
	drop_order(&handle->timed);
	handle->due_ns = NEVER;
}

unsigned failed_orders(void)
{
	return failures;
}
