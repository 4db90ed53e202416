/* The system calls that `busway exec` needs and Node lacks. src/cli/exec/kernel/native.ts describes each function. */
#define _GNU_SOURCE
#define NAPI_VERSION 8
#include <errno.h>
#include <node_api.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { MOST_ARGUMENTS = 6 };

/* Each argument as a machine word: a number, a bigint, or a buffer's address. Anything else is zero. */
static void words_of(napi_env env, napi_callback_info info, long *words)
{
	napi_value values[MOST_ARGUMENTS];
	napi_get_cb_info(env, info, &(size_t){ MOST_ARGUMENTS }, values, NULL, NULL);
	for (int index = 0; index < MOST_ARGUMENTS; index++) {
		napi_valuetype type;
		int64_t number = 0;
		void *address = NULL;
		napi_typeof(env, values[index], &type);
		if (type == napi_number)
			napi_get_value_int64(env, values[index], &number);
		else if (type == napi_bigint)
			napi_get_value_bigint_int64(env, values[index], &number, &(bool){ false });
		else if (type == napi_object)
			napi_get_buffer_info(env, values[index], &address, NULL);
		words[index] = address ? (long)address : (long)number;
	}
}

static napi_value or_errno(napi_env env, long result)
{
	napi_value value;
	napi_create_int64(env, result < 0 ? -errno : result, &value);
	return value;
}

static napi_value system_call(napi_env env, napi_callback_info info)
{
	long word[MOST_ARGUMENTS], result;
	words_of(env, info, word);
	do
		result = syscall(word[0], word[1], word[2], word[3], word[4], word[5]);
	while (result < 0 && errno == EINTR);
	return or_errno(env, result);
}

static napi_value copy(napi_env env, napi_callback_info info)
{
	long word[MOST_ARGUMENTS];
	words_of(env, info, word);
	struct iovec theirs = { (void *)word[2], word[4] }, ours = { (void *)word[3], word[4] };
	return or_errno(env, syscall(word[0], word[1], &ours, 1L, &theirs, 1L, 0L));
}

static napi_value receive_report(napi_env env, napi_callback_info info)
{
	long word[MOST_ARGUMENTS], received;
	words_of(env, info, word);
	int error = EPIPE, fd = -1;
	union { struct cmsghdr header; char bytes[CMSG_SPACE(sizeof fd)]; } control;
	struct msghdr message = {
		.msg_iov = &(struct iovec){ &error, sizeof error },
		.msg_iovlen = 1,
		.msg_control = &control,
		.msg_controllen = sizeof control,
	};
	do
		received = recvmsg(word[0], &message, MSG_CMSG_CLOEXEC);
	while (received < 0 && errno == EINTR);
	if (received > 0 && CMSG_FIRSTHDR(&message))
		memcpy(&fd, CMSG_DATA(&control.header), sizeof fd);
	errno = error ? error : EMFILE;
	return or_errno(env, fd);
}

#define NUMBER(name) { .utf8name = #name, .value = or_errno(env, SYS_##name) }

NAPI_MODULE_INIT()
{
	napi_property_descriptor properties[] = {
		{ .utf8name = "syscall", .method = system_call },
		{ .utf8name = "copy", .method = copy },
		{ .utf8name = "receiveReport", .method = receive_report },
		NUMBER(fcntl), NUMBER(flock), NUMBER(ioctl), NUMBER(memfd_create), NUMBER(prctl),
		NUMBER(process_vm_readv), NUMBER(process_vm_writev), NUMBER(socketpair), NUMBER(waitid),
	};
	napi_define_properties(env, exports, sizeof properties / sizeof *properties, properties);
	return exports;
}
