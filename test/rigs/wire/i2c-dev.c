/* The preloaded library: the calls that a program makes on /dev/i2c-N, answered as Linux's i2c-dev does. */
#include "wire.h"
#include <errno.h>
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { FDS = 4096 };

static struct file { int bus, addr, pec, plug; dev_t device; ino_t inode; } files[FDS];

static int smbus(struct file *f, struct i2c_smbus_ioctl_data *op)
{
	uint8_t out[36] = { op->command }, in[36] = { 0 }, *data = op->data ? op->data->block : NULL;
	struct i2c_msg msgs[2] = { { f->addr, 0, 1, out }, { f->addr, I2C_M_RD, 0, in } }, *first = msgs;
	int call = op->size == I2C_SMBUS_PROC_CALL, reading = op->read_write == I2C_SMBUS_READ || call;
	int size, pec = f->pec, count = 1 + reading;
	if (op->size == I2C_SMBUS_BLOCK_DATA && !reading && !data[0])
		return EINVAL;
	switch (op->size) {
	case I2C_SMBUS_QUICK: msgs[0].len = size = pec = 0; first += reading; count = 1; break;
	case I2C_SMBUS_BYTE: size = reading; first += reading; count = 1; break;
	case I2C_SMBUS_BYTE_DATA: size = 1; break;
	case I2C_SMBUS_WORD_DATA: case I2C_SMBUS_PROC_CALL: size = 2; break;
	case I2C_SMBUS_BLOCK_DATA: size = reading ? 1 : data[0] + 1; msgs[1].flags |= I2C_M_RECV_LEN; break;
	case I2C_SMBUS_I2C_BLOCK_BROKEN: if (reading) data[0] = I2C_SMBUS_BLOCK_MAX; /* fall through */
	case I2C_SMBUS_I2C_BLOCK_DATA: size = *data++; pec = 0; break;
	default: return EOPNOTSUPP;
	}
	if (size > I2C_SMBUS_BLOCK_MAX + (op->size == I2C_SMBUS_BLOCK_DATA))
		return EINVAL;
	if (size && (!reading || call))
		memcpy(out + 1, data, size), msgs[0].len += size;
	uint8_t write_addr = f->addr << 1, read_addr = write_addr | 1;
	uint8_t crc = first == msgs ? crc8(crc8(0, &write_addr, 1), out, msgs[0].len) : 0;
	if (pec && !reading)
		out[msgs[0].len++] = crc;
	msgs[1].len = size + pec;
	int error = transfer(f->bus, first, count);
	if (error || !reading)
		return error;
	if (pec && crc8(crc8(crc, &read_addr, 1), in, msgs[1].len))
		return EBADMSG;
	if (size)
		memcpy(data, in, msgs[1].len - pec);
	return 0;
}

static int combined(struct file *f, struct i2c_rdwr_ioctl_data *op)
{
	struct i2c_msg msgs[I2C_RDWR_IOCTL_MAX_MSGS];
	if (!(functions() & I2C_FUNC_I2C))
		return EOPNOTSUPP;
	if (op->nmsgs < 1 || op->nmsgs > I2C_RDWR_IOCTL_MAX_MSGS)
		return EINVAL;
	memcpy(msgs, op->msgs, op->nmsgs * sizeof *msgs);
	for (struct i2c_msg *m = msgs; m < msgs + op->nmsgs; m++) {
		if (m->len > 8192)
			return EINVAL;
		if (m->flags & I2C_M_RECV_LEN) {
			if (!(m->flags & I2C_M_RD) || !m->len || !m->buf[0] || m->len < m->buf[0] + I2C_SMBUS_BLOCK_MAX)
				return EINVAL;
			m->len = m->buf[0];
		}
	}
	return transfer(f->bus, msgs, op->nmsgs);
}

/* Programs close with a raw system call, so a descriptor is ours only while its inode matches. */
static struct file *ours(int fd)
{
	struct stat st;
	if (fd < 0 || fd >= FDS || !files[fd].bus)
		return NULL;
	return !fstat(fd, &st) && st.st_dev == files[fd].device && st.st_ino == files[fd].inode ? &files[fd] : NULL;
}

static int bus_number(const char *path)
{
	int bus, end = 0;
	return sscanf(path, "/dev/i2c-%d%n", &bus, &end) == 1 && !path[end] && bus >= 1 && bus <= BUSES ? bus : 0;
}

static long result(int error, long value) { return error ? (errno = error, -1) : value; }

int open(const char *path, int flags, ...)
{
	va_list args;
	va_start(args, flags);
	int mode = va_arg(args, int), bus = bus_number(path);
	va_end(args);
	if (!bus)
		return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
	if (KNOB(UNPLUGGED))
		return result(ENOENT, 0);
	struct stat st;
	char name[32];
	int plug = KNOB(PLUG);
	snprintf(name, sizeof name, "wire-%d.%d", bus, plug);
	/* A shared wire's descriptor is a real file, so that locks on it work. A replugged adapter is another file. */
	int fd = getenv("WIRE_DIR") ? open_in_folder(name, flags & (O_ACCMODE | O_CLOEXEC)) : memfd_create(name, MFD_CLOEXEC);
	if (fd < 0 || fd >= FDS || fstat(fd, &st))
		return result(EMFILE, 0);
	files[fd] = (struct file){ .bus = bus, .plug = plug, .device = st.st_dev, .inode = st.st_ino };
	return fd;
}
/* In musl the name is only a macro. */
#ifdef __GLIBC__
int open64(const char *path, int flags, ...) __attribute__((alias("open")));
#endif

int access(const char *path, int mode)
{
	if (!bus_number(path))
		return syscall(SYS_faccessat, AT_FDCWD, path, mode);
	return result(KNOB(UNPLUGGED) ? ENOENT : 0, 0);
}

int ioctl(int fd, unsigned long request, ...)
{
	va_list args;
	va_start(args, request);
	void *arg = va_arg(args, void *);
	va_end(args);
	struct file *f = ours(fd);
	if (!f)
		return syscall(SYS_ioctl, fd, request, arg);
	if ((request == I2C_SMBUS || request == I2C_RDWR) && (KNOB(UNPLUGGED) || f->plug != KNOB(PLUG)))
		return result(ENODEV, 0);
	switch (request) {
	case I2C_SLAVE: if ((int)(long)arg == KNOB(OWNED)) return result(EBUSY, 0); /* fall through */
	case I2C_SLAVE_FORCE: if ((unsigned)(long)arg > 0x7f) return result(EINVAL, 0); f->addr = (long)arg; return 0;
	case I2C_PEC: f->pec = !!arg; return 0;
	case I2C_TENBIT: case I2C_RETRIES: return 0;
	case I2C_TIMEOUT: rack->timeout_ms[f->bus] = 10 * (long)arg; return 0;
	case I2C_FUNCS: *(unsigned long *)arg = functions(); return 0;
	case I2C_SMBUS: return result(smbus(f, arg), 0);
	case I2C_RDWR: return result(combined(f, arg), ((struct i2c_rdwr_ioctl_data *)arg)->nmsgs);
	default: return result(ENOTTY, 0);
	}
}

static ssize_t plain(struct file *f, int flags, void *bytes, size_t count)
{
	struct i2c_msg m = { f->addr, flags, count > 8192 ? 8192 : count, bytes };
	return result(functions() & I2C_FUNC_I2C ? transfer(f->bus, &m, 1) : EOPNOTSUPP, m.len);
}

ssize_t read(int fd, void *bytes, size_t count)
{
	struct file *f = ours(fd);
	return f ? plain(f, I2C_M_RD, bytes, count) : syscall(SYS_read, fd, bytes, count);
}

ssize_t write(int fd, const void *bytes, size_t count)
{
	struct file *f = ours(fd);
	return f ? plain(f, 0, (void *)bytes, count) : syscall(SYS_write, fd, bytes, count);
}

/* i2c-dev ignores the offset. The i2c-bus package, which is never linked with musl, reads and writes this way. */
#ifdef __GLIBC__
ssize_t pread64(int fd, void *bytes, size_t count, off64_t offset)
{
	return ours(fd) ? read(fd, bytes, count) : syscall(SYS_pread64, fd, bytes, count, offset);
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset)
{
	return ours(fd) ? write(fd, bytes, count) : syscall(SYS_pwrite64, fd, bytes, count, offset);
}

/* Some builds of Node's libuv call them by these names. */
ssize_t pread(int fd, void *bytes, size_t count, off_t offset) { return pread64(fd, bytes, count, offset); }
ssize_t pwrite(int fd, const void *bytes, size_t count, off_t offset) { return pwrite64(fd, bytes, count, offset); }
#endif
