#include "task.h"
#include "output.h"
#include "session.h"
#include <errno.h>
#include <stdlib.h>

static size_t kept_bytes;

void *new_task(size_t size, struct task task)
{
	struct task *made = size <= MOST_KEPT_BYTES - kept_bytes ? calloc(1, size) : NULL;
	if (!made) {
		end_session("the server asked for more at once than there is room for");
		return NULL;
	}
	*made = task;
	made->size = size;
	kept_bytes += size;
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
	kept_bytes -= task->size;
	free(task);
}

bool has_tasks(void)
{
	return kept_bytes > 0;
}
