#include "handles.h"
#include "protocol.h"
#include "session.h"
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

static struct handle *handles;
static uint32_t open_count, last_number;
/* The main thread takes it to change the list, and other threads to read it. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

struct handle *first_handle(void)
{
	return handles;
}

struct handle *find_handle(uint32_t number, int kinds)
{
	struct handle *handle = handles;
	while (handle && handle->number != number)
		handle = handle->next;
	return handle && handle->kind & kinds ? handle : NULL;
}

struct handle *add_handle(enum handle_kind kind, int fd, struct worker_name worker)
{
	/* A number travels as a result, which is signed. A new relay counts from 1 again. */
	if (last_number == INT32_MAX)
		end_session("the handles' numbers have run out");
	struct handle *handle = open_count < MOST_HANDLES ? malloc(sizeof *handle) : NULL;
	if (!handle) {
		close(fd);
		return NULL;
	}
	*handle = (struct handle){ handles, ++last_number, kind, fd, worker, .due_ns = NEVER };
	open_count++;
	pthread_mutex_lock(&mutex);
	handles = handle;
	pthread_mutex_unlock(&mutex);
	return handle;
}

/* On the worker, since freeing a line can wait for hardware. */
static int32_t close_descriptor(struct task *task)
{
	close(task->handle->fd);
	return 0;
}

static void free_handle(struct task *task)
{
	free(task->handle);
}

void close_handle(struct handle *handle, uint32_t id)
{
	struct task closing = { close_descriptor, free_handle, .is_owed = true, .id = id, .handle = handle };
	struct task *task = new_task(sizeof closing, closing);
	if (!task)
		return;
	struct handle **link = &handles;
	while (*link != handle)
		link = &(*link)->next;
	pthread_mutex_lock(&mutex);
	*link = handle->next;
	pthread_mutex_unlock(&mutex);
	open_count--;
	give_task(handle->worker, task);
}

int copy_line(uint32_t number)
{
	pthread_mutex_lock(&mutex);
	struct handle *line = find_handle(number, LINE);
	int fd = line ? dup(line->fd) : -1;
	pthread_mutex_unlock(&mutex);
	return fd;
}
