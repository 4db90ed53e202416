#include "workers.h"
#include "../quiet-thread.h"
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

enum { MOST_WORKERS = 256 };

struct queue {
	struct task *first, *last;
};

/* It lasts as long as the relay, so a bus that is opened again waits for its own closing. */
struct worker {
	struct worker_name name;
	struct queue waiting;
	pthread_cond_t has_work;
};

static struct worker workers[MOST_WORKERS];
static int worker_count;
static struct queue done;
/* Guards every queue. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int bell[2];

static void push(struct queue *queue, struct task *task)
{
	task->next = NULL;
	*(queue->first ? &queue->last->next : &queue->first) = task;
	queue->last = task;
}

static void *serve(void *argument)
{
	struct worker *worker = argument;
	ask_to_wake_promptly();
	for (;;) {
		pthread_mutex_lock(&mutex);
		while (!worker->waiting.first)
			pthread_cond_wait(&worker->has_work, &mutex);
		struct task *task = worker->waiting.first;
		worker->waiting.first = task->next;
		pthread_mutex_unlock(&mutex);

		perform_task(task);

		pthread_mutex_lock(&mutex);
		push(&done, task);
		pthread_mutex_unlock(&mutex);
		wake_main();
	}
	return NULL;
}

static struct worker *find_worker(struct worker_name name)
{
	for (struct worker *worker = workers; worker < workers + worker_count; worker++)
		if (worker->name.kind == name.kind && worker->name.number == name.number)
			return worker;
	if (worker_count == MOST_WORKERS)
		return NULL;
	struct worker *worker = &workers[worker_count];
	*worker = (struct worker){ .name = name, .has_work = PTHREAD_COND_INITIALIZER };
	pthread_t thread;
	if (start_quiet_thread(&thread, serve, worker) != 0)
		return NULL;
	worker_count++;
	return worker;
}

void give_task(struct worker_name name, struct task *task)
{
	struct worker *worker = find_worker(name);
	if (!worker) {
		task->result = -ENOMEM;
		finish_task(task);
		return;
	}
	pthread_mutex_lock(&mutex);
	push(&worker->waiting, task);
	pthread_mutex_unlock(&mutex);
	pthread_cond_signal(&worker->has_work);
}

int prepare_workers(void)
{
	return pipe2(bell, O_NONBLOCK | O_CLOEXEC) < 0 ? -1 : bell[0];
}

void wake_main(void)
{
	int before = errno;
	/* If the pipe is full, the main thread will wake anyway. */
	if (write(bell[1], "", 1) < 0)
		errno = before;
}

void collect_tasks(void)
{
	char rings[256];
	if (read(bell[0], rings, sizeof rings) < 0)
		return;
	pthread_mutex_lock(&mutex);
	struct task *task = done.first;
	done.first = NULL;
	pthread_mutex_unlock(&mutex);
	for (struct task *next; task; task = next) {
		next = task->next;
		finish_task(task);
	}
}
