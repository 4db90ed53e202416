#include "task.h"
#include "output.h"
#include "session.h"
#include <errno.h>
#include <stdlib.h>

static size_t kept_bytes, tasks;

void *keep(size_t size)
{
	void *memory = size <= MOST_KEPT_BYTES - kept_bytes ? calloc(1, size) : NULL;
	if (memory)
		kept_bytes += size;
	else
		end_session("the server asked for more at once than there is room for");
	return memory;
}

void let_go(void *memory, size_t size)
{
	kept_bytes -= size;
	free(memory);
}

void *new_task(size_t size, struct task task)
{
	struct task *made = keep(size);
	if (!made)
		return NULL;
	*made = task;
	made->size = size;
	tasks++;
	return made;
}

void perform_task(struct task *task)
{
	task->result = is_ending() && !task->is_owed ? -ECANCELED : task->work(task);
	task->ended_ns = now_ns();
}

void finish_task(struct task *task)
{
	if (task->finish)
		task->finish(task);
	if (task->id != 0)
		send_frame(REPLY, task->id, task->result, &task->reply);
	free_bytes(&task->reply);
	let_go(task, task->size);
	tasks--;
}

bool has_tasks(void)
{
	return tasks > 0;
}
