/*
 * Runs lists of i2c-dev requests on a thread of its own, and calls back once at the end of each.
 *
 * Each controller gets a thread with a small stack and no JavaScript heap, so a stuck bus holds up
 * nothing else. It sleeps when no list is queued. All decisions are made in TypeScript: addon.ts
 * describes the functions here, and native-list.ts the words of a list.
 */
#define _GNU_SOURCE
#define NAPI_VERSION 8
#include <errno.h>
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <node_api.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { STACK_BYTES = 128 * 1024, TEN_BIT_ADDRESS = 0x8000, OWN_BUS = -1, QUEUE_LENGTH = 4 };
enum outcome { NOT_RUN, DONE, OPEN, SETUP, OWNED, TRANSFER, CUT_SHORT };
enum { FORCE = 1, SMBUS = 2, PEC = 4 };

struct request {
	int32_t outcome, value, duration_us;
	/* How many words the whole request has, and where its reads begin. Only TypeScript uses the second. */
	int32_t words, reads_at;
	int32_t bus, flags, addresses, messages;
	/* The addresses; then address, flags, length and offset for each message, or read, command, size and offset. */
	int32_t rest[];
};

struct list {
	uint8_t *memory;
	uint32_t count;
	/* It is skipped unless the list before it ran whole. */
	bool follows;
	atomic_bool interrupted;
};

/* An open /dev/i2c-N, with the flags that stay on its descriptor. */
struct adapter {
	int fd, bus;
	bool ten_bit, pec;
};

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

static int open_channel(struct adapter *adapter, int bus)
{
	char path[32];
	snprintf(path, sizeof path, "/dev/i2c-%d", bus);
	*adapter = (struct adapter){ .fd = open(path, O_RDWR | O_CLOEXEC), .bus = bus };
	return adapter->fd;
}

static void close_channel(struct adapter *adapter)
{
	if (adapter->fd >= 0)
		close(adapter->fd);
	adapter->fd = -1;
}

static bool set_flag(int fd, unsigned long request, bool *flag, bool wanted)
{
	if (*flag != wanted && ioctl(fd, request, (unsigned long)wanted) < 0)
		return false;
	*flag = wanted;
	return true;
}

static enum outcome fail(struct request *request, enum outcome outcome, int32_t value)
{
	request->value = value;
	return outcome;
}

static enum outcome attempt(struct adapter *adapter, struct request *request, uint8_t *memory)
{
	const int32_t *word = request->rest;
	for (int i = 0; i < request->addresses; i++, word++) {
		if (!set_flag(adapter->fd, I2C_TENBIT, &adapter->ten_bit, *word & TEN_BIT_ADDRESS))
			return fail(request, SETUP, errno);
		unsigned long address = *word & ~TEN_BIT_ADDRESS;
		if (ioctl(adapter->fd, request->flags & FORCE ? I2C_SLAVE_FORCE : I2C_SLAVE, address) < 0)
			return errno == EBUSY ? fail(request, OWNED, *word) : fail(request, SETUP, errno);
	}

	if (request->flags & SMBUS) {
		if (!set_flag(adapter->fd, I2C_PEC, &adapter->pec, request->flags & PEC))
			return fail(request, SETUP, errno);
		struct i2c_smbus_ioctl_data command = { word[0], word[1], word[2], (void *)(memory + word[3]) };
		return ioctl(adapter->fd, I2C_SMBUS, &command) < 0 ? fail(request, TRANSFER, errno) : DONE;
	}

	struct i2c_msg messages[I2C_RDWR_IOCTL_MAX_MSGS];
	if (request->messages > I2C_RDWR_IOCTL_MAX_MSGS)
		return fail(request, SETUP, EINVAL);
	for (int i = 0; i < request->messages; i++, word += 4) {
		messages[i] = (struct i2c_msg){ word[0], word[1], word[2], memory + word[3] };
		/* The memory is reused, so a driver that fills too little would pass on another client's bytes. */
		if ((messages[i].flags & (I2C_M_RD | I2C_M_RECV_LEN)) == I2C_M_RD)
			memset(messages[i].buf, 0, messages[i].len);
	}
	int sent = ioctl(adapter->fd, I2C_RDWR, &(struct i2c_rdwr_ioctl_data){ messages, request->messages });
	if (sent < 0)
		return fail(request, TRANSFER, errno);
	return sent == request->messages ? DONE : fail(request, CUT_SHORT, sent);
}

static uint32_t microseconds(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint32_t)now.tv_sec * 1000000u + now.tv_nsec / 1000;
}

/* Returns whether every request succeeded, with no interrupt. */
static bool run_list(struct runner *runner, struct list *list)
{
	/* A mux's channel is not kept open: that would block the unbinding of its driver, and its number can change. */
	struct adapter channel = { .fd = -1 };
	struct request *request = (struct request *)list->memory;
	uint32_t began = microseconds();
	bool whole = true;
	for (uint32_t i = 0; i < list->count && whole; i++) {
		struct adapter *adapter = request->bus == OWN_BUS ? &runner->own : &channel;
		if (adapter == &channel && channel.bus != request->bus)
			close_channel(&channel);
		if (adapter->fd < 0 && open_channel(adapter, request->bus) < 0)
			request->outcome = fail(request, OPEN, errno);
		else
			request->outcome = attempt(adapter, request, list->memory);
		uint32_t ended = microseconds();
		request->duration_us = ended - began;
		began = ended;
		whole = request->outcome == DONE && !list->interrupted;
		request = (struct request *)((int32_t *)request + request->words);
	}
	close_channel(&channel);
	return whole;
}

static void *serve(void *argument)
{
	struct runner *runner = argument;
	bool whole = true;
	for (uint32_t next = 0;; next++) {
		while (sem_wait(&runner->work) < 0)
			;
		if (runner->closed)
			return NULL;
		struct list *list = &runner->queue[next % QUEUE_LENGTH];
		bool skipped = list->follows && (!whole || list->interrupted);
		whole = !skipped && run_list(runner, list);
		napi_call_threadsafe_function(runner->done, NULL, napi_tsfn_nonblocking);
	}
}

/* Signals are for the main thread. One that landed here could cut a transfer short. */
static int start_thread(struct runner *runner)
{
	sigset_t all, before;
	pthread_attr_t attributes;
	sigfillset(&all);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int error = pthread_create(&runner->thread, &attributes, serve, runner);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	runner->started = !error;
	return error;
}

static void interrupt_all(struct runner *runner)
{
	for (int i = 0; i < QUEUE_LENGTH; i++)
		runner->queue[i].interrupted = true;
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

/*
 * A lock that belongs to a descriptor does not say which process has it, so its length is that
 * process's number. It is not a flock, which scripts take on these files round their own transfers.
 */
static napi_value lock(napi_env env, napi_callback_info info)
{
	napi_value value;
	int fd = -1;
	arguments(env, info, 1, &value);
	napi_get_value_int32(env, value, &fd);
	struct flock range = { .l_type = F_WRLCK, .l_whence = SEEK_SET, .l_len = getpid() };
	if (fcntl(fd, F_OFD_SETLK, &range) == 0 || fcntl(fd, F_OFD_GETLK, &range) < 0 || range.l_type == F_UNLCK)
		return NULL;
	return number(env, range.l_pid > 0 ? range.l_pid : range.l_len);
}

static napi_value is_owned(napi_env env, napi_callback_info info)
{
	napi_value values[2], result = NULL;
	int fd = -1, address = 0;
	arguments(env, info, 2, values);
	napi_get_value_int32(env, values[0], &fd);
	napi_get_value_int32(env, values[1], &address);
	napi_get_boolean(env, ioctl(fd, I2C_SLAVE, (long)address) < 0 && errno == EBUSY, &result);
	return result;
}

NAPI_MODULE_INIT()
{
	napi_property_descriptor properties[] = {
		{ .utf8name = "open", .method = open_runner },
		{ .utf8name = "lock", .method = lock },
		{ .utf8name = "isOwned", .method = is_owned },
	};
	napi_define_properties(env, exports, sizeof properties / sizeof *properties, properties);
	return exports;
}
