/* Listing, reading and writing sysfs. The server chooses a lane for each request, and so what may wait behind what. */
#include "confine.h"
#include "protocol.h"
#include "requests.h"
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* sysfs gives no more than a page at a time. */
enum { PIECE_BYTES = 4096 };

struct file_task {
	struct task task;
	uint32_t offset, length;
	/* After the path and its NUL. */
	const uint8_t *data;
	char path[];
};

/* A descriptor, or a negative errno. */
static int open_confined(const struct file_task *file, enum use use, int flags)
{
	char real[PATH_MAX];
	int refusal = confine(file->path, use, real);
	if (refusal < 0)
		return refusal;
	int fd = open(real, flags | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	return fd < 0 ? -errno : fd;
}

static void put_entry(struct bytes *reply, int folder, const char *name)
{
	struct stat status;
	char target[PATH_MAX];
	/* It may have gone since it was listed. */
	if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) < 0)
		return;
	ssize_t length = S_ISLNK(status.st_mode) ? readlinkat(folder, name, target, sizeof target - 1) : 0;
	if (length < 0)
		return;
	target[length] = '\0';
	if (S_ISLNK(status.st_mode))
		put_u8(reply, ENTRY_LINK);
	else
		put_u8(reply, S_ISDIR(status.st_mode) ? ENTRY_FOLDER : ENTRY_FILE);
	put_u16(reply, status.st_mode);
	put_u32(reply, status.st_size > UINT32_MAX ? UINT32_MAX : status.st_size);
	put_text(reply, name);
	put_text(reply, target);
}

static int32_t list_folder(struct task *task)
{
	int fd = open_confined((struct file_task *)task, TO_LIST, O_RDONLY | O_DIRECTORY);
	if (fd < 0)
		return fd;
	DIR *folder = fdopendir(fd);
	if (!folder) {
		close(fd);
		return -ENOMEM;
	}
	for (struct dirent *entry; (entry = readdir(folder));)
		if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
			put_entry(&task->reply, fd, entry->d_name);
	closedir(folder);
	return 0;
}

static int32_t read_file(struct task *task)
{
	struct file_task *file = (struct file_task *)task;
	int fd = open_confined(file, TO_READ, O_RDONLY);
	if (fd < 0)
		return fd;
	ssize_t count = 1;
	for (uint32_t done = 0; done < file->length && count > 0; done += count) {
		uint8_t piece[PIECE_BYTES];
		uint32_t left = file->length - done;
		count = pread(fd, piece, left < sizeof piece ? left : sizeof piece, (off_t)file->offset + done);
		if (count > 0)
			put(&task->reply, piece, count);
	}
	int result = count < 0 ? -errno : 0;
	close(fd);
	return result;
}

static int32_t write_file(struct task *task)
{
	struct file_task *file = (struct file_task *)task;
	int fd = open_confined(file, TO_WRITE, O_WRONLY);
	if (fd < 0)
		return fd;
	ssize_t count = pwrite(fd, file->data, file->length, file->offset);
	int result = count < 0 ? -errno : count;
	close(fd);
	return result;
}

static void serve_file(struct call *call, enum use use, int32_t (*work)(struct task *))
{
	struct reader *body = &call->body;
	uint32_t lane = take_up_to(body, 1, FILE_LANES - 1);
	size_t path_length = take_up_to(body, 2, MOST_PATH_BYTES);
	const uint8_t *path = take(body, path_length);
	uint32_t offset = use == TO_LIST ? 0 : take_u32(body);
	uint32_t length = use == TO_LIST ? 0 : take_up_to(body, 4, MOST_FILE_BYTES);
	size_t data_length = use == TO_WRITE ? length : 0;
	const uint8_t *data = take(body, data_length);
	if (!is_whole(body) || !require(body, !memchr(path, '\0', path_length)))
		return;
	struct file_task *file = new_task(sizeof *file + path_length + 1 + data_length, (struct task){ work, .id = call->id });
	if (!file)
		return;
	file->offset = offset;
	file->length = length;
	memcpy(file->path, path, path_length);
	file->data = memcpy(file->path + path_length + 1, data, data_length);
	give_task((struct worker_name){ FILE_WORKER, lane }, &file->task);
}

void serve_list_folder(struct call *call)
{
	serve_file(call, TO_LIST, list_folder);
}

void serve_read_file(struct call *call)
{
	serve_file(call, TO_READ, read_file);
}

void serve_write_file(struct call *call)
{
	serve_file(call, TO_WRITE, write_file);
}
