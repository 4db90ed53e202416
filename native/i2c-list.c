#define _GNU_SOURCE
#include "i2c-list.h"
#include <errno.h>
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

int open_adapter(struct adapter *adapter, int bus)
{
	char path[32];
	snprintf(path, sizeof path, "/dev/i2c-%d", bus);
	*adapter = (struct adapter){ .fd = open(path, O_RDWR | O_CLOEXEC), .bus = bus };
	return adapter->fd;
}

void close_adapter(struct adapter *adapter)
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

static bool is_interrupted(struct list *list)
{
	return atomic_load_explicit(&list->interrupted, memory_order_relaxed);
}

bool run_list(struct adapter *own, struct list *list, bool last_was_whole)
{
	if (list->follows && (!last_was_whole || is_interrupted(list)))
		return false;
	/* A mux's channel is not kept open: that would block the unbinding of its driver, and its number can change. */
	struct adapter channel = { .fd = -1 };
	struct request *request = (struct request *)list->memory;
	uint32_t began = microseconds();
	bool whole = true;
	for (uint32_t i = 0; i < list->count && whole; i++) {
		struct adapter *adapter = request->bus == OWN_BUS ? own : &channel;
		if (adapter == &channel && channel.bus != request->bus)
			close_adapter(&channel);
		if (adapter->fd < 0 && open_adapter(adapter, request->bus) < 0)
			request->outcome = fail(request, OPEN, errno);
		else
			request->outcome = attempt(adapter, request, list->memory);
		uint32_t ended = microseconds();
		request->duration_us = ended - began;
		began = ended;
		whole = request->outcome == DONE && !is_interrupted(list);
		request = next_request(request);
	}
	close_adapter(&channel);
	return whole;
}

/*
 * A lock that belongs to a descriptor does not say which process has it, so its length is that
 * process's number. It is not a flock, which scripts take on these files round their own transfers.
 */
int lock_adapter(int fd, int *holder)
{
	for (;;) {
		struct flock range = { .l_type = F_WRLCK, .l_whence = SEEK_SET, .l_len = getpid() };
		if (fcntl(fd, F_OFD_SETLK, &range) == 0)
			return 0;
		if ((errno != EAGAIN && errno != EACCES) || fcntl(fd, F_OFD_GETLK, &range) < 0)
			return errno;
		/* Otherwise the holder let go between the two calls. */
		if (range.l_type != F_UNLCK) {
			*holder = range.l_pid > 0 ? range.l_pid : range.l_len;
			return EAGAIN;
		}
	}
}

bool is_owned(int fd, int address)
{
	return ioctl(fd, I2C_SLAVE, (long)address) < 0 && errno == EBUSY;
}
