/*
 * Runs lists of i2c-dev requests on a thread of its own, and calls back once at the end of each.
 *
 * Each controller gets a thread with a small stack and no JavaScript heap, so a stuck bus holds up
 * nothing else. It sleeps when no list is queued. All decisions are made in TypeScript: addon.ts
 * describes the functions here, and native-list.ts the words of a list.
 */
#define _GNU_SOURCE
#define NAPI_VERSION 8
#include "i2c-list.h"
#include "quiet-thread.h"
#include <errno.h>
#include <linux/i2c-dev.h>
#include <malloc.h>
#include <node_api.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/ioctl.h>

enum { QUEUE_LENGTH = 4 };

struct runner {
	/* Its descriptor is TypeScript's to close. */
	struct adapter own;
	napi_threadsafe_function done;
	pthread_t thread;
	bool started;
	atomic_bool closed;
	sem_t work;
	struct list queue[QUEUE_LENGTH];
	/* How many lists were started, and how many called back for. Only the JavaScript thread uses these. */
	uint32_t queued, reported;
};

static void *serve(void *argument)
{
	struct runner *runner = argument;
	bool whole = true;
	ask_to_wake_promptly();
	for (uint32_t next = 0;; next++) {
		while (sem_wait(&runner->work) < 0)
			;
		if (runner->closed)
			return NULL;
		whole = run_list(&runner->own, &runner->queue[next % QUEUE_LENGTH], whole);
		napi_call_threadsafe_function(runner->done, NULL, napi_tsfn_nonblocking);
	}
}

static int start_thread(struct runner *runner)
{
	int error = start_quiet_thread(&runner->thread, serve, runner);
	runner->started = !error;
	return error;
}

static void interrupt_all(struct runner *runner)
{
	for (int i = 0; i < QUEUE_LENGTH; i++)
		interrupt_list(&runner->queue[i]);
}

/*
 * Also the clean-up hook. When a worker ends with a list in flight, Node frees the list's memory and
 * the callback, and the thread must have finished with both by then.
 */
static void stop(void *argument)
{
	struct runner *runner = argument;
	runner->closed = true;
	interrupt_all(runner);
	sem_post(&runner->work);
	if (runner->started)
		pthread_join(runner->thread, NULL);
}

static struct runner *arguments(napi_env env, napi_callback_info info, size_t count, napi_value *values)
{
	void *runner = NULL;
	napi_get_cb_info(env, info, &count, values, NULL, &runner);
	return runner;
}

static napi_value number(napi_env env, double value)
{
	napi_value result = NULL;
	napi_create_double(env, value, &result);
	return result;
}

static napi_value start(napi_env env, napi_callback_info info)
{
	napi_value values[3];
	struct runner *runner = arguments(env, info, 3, values);
	struct list *list = &runner->queue[runner->queued % QUEUE_LENGTH];
	void *memory = NULL;
	if (runner->queued - runner->reported == QUEUE_LENGTH)
		return number(env, EBUSY);
	if (runner->closed || napi_get_arraybuffer_info(env, values[0], &memory, NULL) != napi_ok || !memory ||
	    napi_get_value_uint32(env, values[1], &list->count) != napi_ok ||
	    napi_get_value_bool(env, values[2], &list->follows) != napi_ok)
		return number(env, EINVAL);
	int error = runner->started ? 0 : start_thread(runner);
	if (error)
		return number(env, error);
	list->memory = memory;
	list->interrupted = false;
	/* Only a list in progress keeps the process alive. */
	if (runner->queued++ == runner->reported)
		napi_ref_threadsafe_function(env, runner->done);
	sem_post(&runner->work);
	return number(env, 0);
}

static void call_back(napi_env env, napi_value callback, void *context, void *data)
{
	struct runner *runner = context;
	(void)data;
	if (!env)
		return;
	if (++runner->reported == runner->queued)
		napi_unref_threadsafe_function(env, runner->done);
	napi_call_function(env, callback, callback, 0, NULL, NULL);
}

static napi_value interrupt(napi_env env, napi_callback_info info)
{
	interrupt_all(arguments(env, info, 0, NULL));
	return NULL;
}

static napi_value set_timeout(napi_env env, napi_callback_info info)
{
	napi_value value;
	uint32_t ticks = 0;
	struct runner *runner = arguments(env, info, 1, &value);
	napi_get_value_uint32(env, value, &ticks);
	if (!runner->closed)
		ioctl(runner->own.fd, I2C_TIMEOUT, (unsigned long)ticks);
	return NULL;
}

/* The runner's few bytes stay, as its functions may still be called. */
static napi_value close_runner(napi_env env, napi_callback_info info)
{
	struct runner *runner = arguments(env, info, 0, NULL);
	if (runner->closed)
		return NULL;
	napi_remove_env_cleanup_hook(env, stop, runner);
	stop(runner);
	napi_release_threadsafe_function(runner->done, napi_tsfn_release);
	return NULL;
}

static napi_value open_runner(napi_env env, napi_callback_info info)
{
	napi_value values[2], name, result;
	arguments(env, info, 2, values);
	struct runner *runner = calloc(1, sizeof *runner);
	if (!runner)
		return number(env, ENOMEM);

	napi_create_string_utf8(env, "busway.i2c", NAPI_AUTO_LENGTH, &name);
	if (napi_get_value_int32(env, values[0], &runner->own.fd) != napi_ok ||
	    napi_create_threadsafe_function(env, values[1], NULL, name, 0, 1, NULL, NULL, runner, call_back,
					    &runner->done) != napi_ok) {
		free(runner);
		return number(env, EINVAL);
	}
	napi_unref_threadsafe_function(env, runner->done);
	sem_init(&runner->work, 0, 0);
	/* Hooks run last first, so this one runs before the one that frees the callback. */
	napi_add_env_cleanup_hook(env, stop, runner);

	unsigned long funcs = 0;
	double answer = ioctl(runner->own.fd, I2C_FUNCS, &funcs) < 0 ? -errno : (double)funcs;
	napi_property_descriptor properties[] = {
		{ .utf8name = "funcs", .value = number(env, answer) },
		{ .utf8name = "start", .method = start, .data = runner },
		{ .utf8name = "interrupt", .method = interrupt, .data = runner },
		{ .utf8name = "setTimeout", .method = set_timeout, .data = runner },
		{ .utf8name = "close", .method = close_runner, .data = runner },
	};
	napi_create_object(env, &result);
	napi_define_properties(env, result, sizeof properties / sizeof *properties, properties);
	return result;
}

static napi_value lock(napi_env env, napi_callback_info info)
{
	napi_value value;
	int fd = -1, holder = 0;
	arguments(env, info, 1, &value);
	napi_get_value_int32(env, value, &fd);
	return lock_adapter(fd, &holder) == EAGAIN ? number(env, holder) : NULL;
}

static napi_value ask_owned(napi_env env, napi_callback_info info)
{
	napi_value values[2], result = NULL;
	int fd = -1, address = 0;
	arguments(env, info, 2, values);
	napi_get_value_int32(env, values[0], &fd);
	napi_get_value_int32(env, values[1], &address);
	napi_get_boolean(env, is_owned(fd, address), &result);
	return result;
}

/*
 * glibc raises both limits to the size of the largest block that has been freed, such as the program's source. Each of
 * V8's compiler threads would then keep megabytes that it no longer uses.
 */
static void give_back_free_memory(void)
{
#ifdef __GLIBC__
	mallopt(M_MMAP_THRESHOLD, 256 << 10);
	mallopt(M_TRIM_THRESHOLD, 256 << 10);
#endif
}

NAPI_MODULE_INIT()
{
	give_back_free_memory();
	napi_property_descriptor properties[] = {
		{ .utf8name = "open", .method = open_runner },
		{ .utf8name = "lock", .method = lock },
		{ .utf8name = "isOwned", .method = ask_owned },
	};
	napi_define_properties(env, exports, sizeof properties / sizeof *properties, properties);
	return exports;
}
