/*
 * What the modelled wire does not answer, against what i2c-dev.c and the VFS do. Bus 1 must have a memory at 0x50 whose
 * byte N is N. It prints each line that fails, and then how many were checked.
 */
#include "i2c.h"
#include <linux/openat2.h>
#include <pthread.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <sys/wait.h>

static _Atomic int checked;
#define CHECK(condition) (checked++, errno = 0, (condition) || printf("line %d: %s (%m)\n", __LINE__, #condition))
#define FAILS(call, error) CHECK((call) == -1 && errno == error)

static int is_bus(const struct stat *found) { return S_ISCHR(found->st_mode) && found->st_rdev == makedev(89, 1); }

static int aimed(int fd) { return ioctl(fd, I2C_SLAVE, 0x50) < 0 ? -1 : fd; }

static int works(int fd)
{
	unsigned char byte = 0;
	return write(fd, "\x21", 1) == 1 && read(fd, &byte, 1) == 1 && byte == 0x21;
}

static void paths(void)
{
	struct stat found;
	struct statx more;
	char name[64], folder[] = "/tmp/busway-XXXXXX";
	int dev = open("/dev", O_RDONLY), fd = open("/dev/i2c-1", O_RDWR);
	CHECK(stat("/dev/i2c-1", &found) == 0 && is_bus(&found));
	CHECK(lstat("/dev/i2c/1", &found) == 0 && is_bus(&found));
	CHECK(fstat(fd, &found) == 0 && is_bus(&found));
	CHECK(fstatat(dev, "i2c-1", &found, 0) == 0 && is_bus(&found));
	CHECK(statx(fd, "", AT_EMPTY_PATH, STATX_TYPE, &more) == 0 && more.stx_rdev_major == 89 && more.stx_rdev_minor == 1);
	CHECK(faccessat(dev, "i2c/1", R_OK | W_OK, AT_EACCESS) == 0);
	CHECK(works(aimed(openat(dev, "./i2c-1", O_RDWR))));
	CHECK(works(aimed(open("//dev/../dev/i2c-1", O_RDWR | O_CREAT, 0600))));
	CHECK(works(aimed(syscall(SYS_openat2, dev, "i2c-1", &(struct open_how){ .flags = O_RDWR }, sizeof(struct open_how)))));
	sprintf(name, "/dev/fd/%d", fd);
	CHECK(works(aimed(open(name, O_RDWR))));
	CHECK(chdir("/dev") == 0 && works(aimed(open("i2c-1", O_RDWR))));
	FAILS(access("/dev/i2c-1", X_OK), EACCES);
	FAILS(stat("/dev/i2c-2", &found), ENOENT);
	FAILS(open("/dev/i2c-01", O_RDWR), ENOENT);
	FAILS(open("/dev/i2c-1/", O_RDWR), ENOTDIR);
	FAILS(open("/dev/i2c-1", O_RDONLY | O_DIRECTORY), ENOTDIR);
	FAILS(open("/dev/i2c-1", O_RDWR | O_CREAT | O_EXCL, 0600), EEXIST);
	FAILS(readlink("/dev/i2c-1", name, sizeof name), EINVAL);

	CHECK(chdir(mkdtemp(folder)) == 0 && symlink("/dev/i2c-1", "\xff") == 0 && symlink("\xff", "link") == 0);
	CHECK(works(aimed(open("link", O_RDWR))));
	CHECK(lstat("link", &found) == 0 && S_ISLNK(found.st_mode));
	FAILS(open("link", O_RDWR | O_NOFOLLOW), ELOOP);
	CHECK(fstat(creat("i2c-1", 0600), &found) == 0 && S_ISREG(found.st_mode));
	CHECK(unlink("\xff") + unlink("link") + unlink("i2c-1") + chdir("/") + rmdir(folder) == 0);
}

static void bad_arguments(int fd)
{
	char *pages = mmap(NULL, 3 * 65536, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), *fixed = pages + 65536;
	union i2c_smbus_data data = { .block = { 0 } };
	mprotect(fixed, 65536, PROT_READ);
	FAILS(open(pages, O_RDWR), EFAULT);
	FAILS(stat("/dev/i2c-1", (void *)fixed), EFAULT);
	FAILS(ioctl(fd, I2C_FUNCS, fixed), EFAULT);
	FAILS(ioctl(fd, I2C_SMBUS, pages), EFAULT);
	FAILS(ioctl(fd, I2C_RDWR, NULL), EFAULT);
	FAILS(ioctl(fd, I2C_RDWR, (&(struct i2c_rdwr_ioctl_data){ (void *)pages, 1 })), EFAULT);
	FAILS(ioctl(fd, I2C_RDWR, (&(struct i2c_rdwr_ioctl_data){ NULL, 1 })), EINVAL);
	FAILS(ioctl(fd, I2C_RDWR, (&(struct i2c_rdwr_ioctl_data){ &(struct i2c_msg){ 0x50, I2C_M_RD, 1, (void *)fixed }, 1 })), EFAULT);
	FAILS(ioctl(fd, I2C_RDWR, (&(struct i2c_rdwr_ioctl_data){ &(struct i2c_msg){ 0x50, I2C_M_NOSTART, 1, data.block }, 1 })), EOPNOTSUPP);
	FAILS(smbus(fd, I2C_SMBUS_READ, 0, I2C_SMBUS_BYTE_DATA, fixed), EFAULT);
	FAILS(smbus(fd, I2C_SMBUS_WRITE, 0, I2C_SMBUS_BYTE_DATA, pages), EFAULT);
	FAILS(smbus(fd, I2C_SMBUS_READ, 0, I2C_SMBUS_BYTE_DATA, NULL), EINVAL);
	FAILS(smbus(fd, 2, 0, I2C_SMBUS_BYTE_DATA, &data), EINVAL);
	FAILS(smbus(fd, I2C_SMBUS_READ, 0, 9, &data), EINVAL);
	FAILS(smbus(fd, I2C_SMBUS_READ, 0, I2C_SMBUS_I2C_BLOCK_DATA, &data), EINVAL);
	/* Nothing is copied back from a transfer that fails. */
	struct i2c_msg second_absent[] = { { 0x50, I2C_M_RD, 2, data.block }, { 0x33, I2C_M_RD, 1, data.block } };
	CHECK(ioctl(fd, I2C_RDWR, (&(struct i2c_rdwr_ioctl_data){ second_absent, 2 })) == -1 && errno == ENXIO && data.word == 0);
	FAILS(write(fd, fixed + 65535, 2), EFAULT);
	FAILS(read(fd, fixed, 1), EFAULT);
	FAILS(ioctl(fd, I2C_TIMEOUT, 0x7fffffffL), EINVAL);
	FAILS(flock(fd, LOCK_SH | LOCK_EX), EINVAL);
	FAILS(lockf(fd, F_LOCK, 0), ENOLCK);
	FAILS(write(aimed(open("/dev/i2c-1", O_RDONLY)), "", 1), EBADF);
	FAILS(read(aimed(open("/dev/i2c-1", O_WRONLY)), &data, 1), EBADF);
	FAILS(ioctl(open("/dev/i2c-1", O_PATH), I2C_SLAVE, 0x50), EBADF);
	FAILS(ioctl(open("/dev/null", O_RDWR), I2C_SLAVE, 0x50), ENOTTY);
}

static void descriptors(int fd)
{
	unsigned char bytes[3] = { 0 };
	int status, copy = dup(fd);
	CHECK(works(copy) && works(fcntl(fd, F_DUPFD, 0)) && works(fcntl(fd, F_DUPFD, 20)) && works(dup2(fd, 10)));
	CHECK(fcntl(copy, F_GETFD) == 0 && fcntl(fcntl(fd, F_DUPFD_CLOEXEC, 0), F_GETFD) == FD_CLOEXEC);
	CHECK(fcntl(open("/dev/i2c-1", O_RDWR | O_CLOEXEC), F_GETFD) == FD_CLOEXEC);
	CHECK((fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDWR);
	CHECK(pwrite(fd, "\x30", 1, 0) == 1 && pread(fd, bytes, 1, 0) == 1 && bytes[0] == 0x30);
	CHECK(writev(fd, (struct iovec[]){ { "\x10", 1 }, { "\x40", 1 } }, 2) == 2);
	CHECK(readv(fd, (struct iovec[]){ { bytes + 2, 1 }, { bytes, 2 } }, 2) == 3 && !memcmp(bytes, "\x41\x42\x40", 3));
	/* The address belongs to the open file. */
	fflush(stdout);
	if (fork() == 0)
		_exit(!works(fd) || ioctl(copy, I2C_SLAVE, 0x33));
	CHECK(wait(&status) > 0 && status == 0);
	FAILS(read(fd, bytes, 1), ENXIO);
	CHECK(close(fd) == 0 && works(aimed(copy)));
	FAILS(ioctl(fd, I2C_SLAVE, 0x50), EBADF);
	/* With more opens than a process may have files, nothing can be kept of a closed one. */
	int opened = 0;
	while (opened < 1100 && close(open("/dev/i2c-1", O_RDWR)) == 0)
		opened++;
	CHECK(opened == 1100);
}

static void *reader(void *index)
{
	int fd = aimed(open("/dev/i2c-1", O_RDWR)), right = 0;
	for (int round = 0; round < 25; round++) {
		union i2c_smbus_data data;
		int offset = 25 * (long)index + round;
		right += smbus(fd, I2C_SMBUS_READ, offset, I2C_SMBUS_BYTE_DATA, &data) == 0 && data.byte == offset;
	}
	CHECK(right == 25);
	return NULL;
}

int main(void)
{
	pthread_t threads[4];
	paths();
	bad_arguments(aimed(open("/dev/i2c-1", O_RDWR)));
	descriptors(aimed(open("/dev/i2c-1", O_RDWR)));
	for (long index = 0; index < 4; index++)
		pthread_create(threads + index, NULL, reader, (void *)index);
	for (int index = 0; index < 4; index++)
		pthread_join(threads[index], NULL);
	printf("%d checked\n", checked);
	return 0;
}
